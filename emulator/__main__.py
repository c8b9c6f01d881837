"""Where the `packemu` command starts."""

import sys


def main() -> None:
    """Load the command line and run it. Ctrl-C may come before it is ready to handle that."""
    try:
        from packemu import cli

        cli.main()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(130) from None


if __name__ == "__main__":
    main()
