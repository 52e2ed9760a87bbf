"""Channel models."""

from v2xmodels.channels.winner import WinnerB1

__all__ = ["WinnerB1"]
