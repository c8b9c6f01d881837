"""Where the `packemu` command starts."""

import os
import sys


def main() -> None:
    """Load the command line and run it. Ctrl-C may come before it is ready to handle that."""
    # Our matrices are small. More BLAS threads gain nothing, and are many times slower on a busy machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from packemu import cli

        cli.main()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(130) from None


if __name__ == "__main__":
    main()
