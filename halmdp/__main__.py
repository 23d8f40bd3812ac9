"""Run the command line as ``python -m halmdp``."""

from halmdp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
