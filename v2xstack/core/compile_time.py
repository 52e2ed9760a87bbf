"""A clock that stands still while its thread compiles, so that no estimate takes that for the pace of the work."""

import threading
import time


class _Clock(threading.local):
    depth, paused_s, since_s = 0, 0.0, 0.0


_clock = _Clock()


def working_s() -> float:
    return time.monotonic() - _clock.paused_s


def pause() -> None:
    """Calls nest, as compilations do."""
    if not _clock.depth:
        _clock.since_s = time.monotonic()
    _clock.depth += 1


def resume() -> None:
    _clock.depth -= 1
    if not _clock.depth:
        _clock.paused_s += time.monotonic() - _clock.since_s
