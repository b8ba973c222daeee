"""The `nagpde` command: it parses, calls the API and prints."""

from nagpde.cli.commands import main

__all__ = ["main"]
