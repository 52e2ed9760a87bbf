"""The `v2xstack` command. Commands import what they need when they run, so that `--help` is quick."""

from v2xstack.cli.app import main

__all__ = ["main"]
