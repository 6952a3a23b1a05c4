"""Lets `python -m recoord` run the command."""

from recoord.cli import main

if __name__ == "__main__":
    main()
