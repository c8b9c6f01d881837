"""Where the `packemu` command starts."""

import atexit
import gc
import os
import sys


def _skip_the_last_collections() -> None:
    """At its exit, Python would scan all that the imports made several times. One scan closes what a run has left."""
    gc.collect()
    gc.freeze()


def main() -> None:
    """Load the command line and run it. Ctrl-C may come before it is ready to handle that."""
    # Our matrices are small. More BLAS threads gain nothing, and are many times slower on a busy machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(_skip_the_last_collections)
    try:
        from packemu.core.processes import collect_garbage_seldom

        collect_garbage_seldom()
        from packemu import cli

        cli.main()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(130) from None


if __name__ == "__main__":
    main()
