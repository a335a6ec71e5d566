"""Run the command as ``python -m smc_post``."""

from smc_post.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
