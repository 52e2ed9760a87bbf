"""The `v2xstack` command. Commands import what they need when they run, so that `--help` is quick."""

import gc

from v2xstack.cli.app import execute

__all__ = ["main"]


def main() -> None:
    # Loading numba makes a few hundred thousand objects that all stay. Looking for garbage among them,
    # while they load and again at exit, would take a quarter of a short run.
    gc.set_threshold(200_000)
    try:
        execute()
    finally:
        gc.freeze()
