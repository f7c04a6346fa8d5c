"""`python -m omep`."""

from omep.cli import main

if __name__ == "__main__":
    main()
