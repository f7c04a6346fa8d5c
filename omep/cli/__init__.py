"""The command line. It imports nothing heavy until a command runs."""

from omep.cli.app import main

__all__ = ["main"]
