"""The event queue."""

import heapq
import itertools
import operator
from collections.abc import Callable

from v2xstack.core.errors import SettingError

NEVER_US = 2**62


class Scheduler:
    """One heap in whole microseconds. Events of the same time run in the order they were scheduled."""

    def __init__(self) -> None:
        self.now_us = 0
        self._heap: list[tuple[int, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def schedule(self, delay_us: int, action: Callable[[], object]) -> None:
        """Call `action()` after `delay_us`."""
        if operator.index(delay_us) < 0:
            raise SettingError(f"delay_us = {delay_us}: an event cannot be scheduled in the past")
        heapq.heappush(self._heap, (self.now_us + delay_us, next(self._order), action))

    def peek_us(self) -> int:
        """The time of the next event; `NEVER_US` if there is none."""
        return self._heap[0][0] if self._heap else NEVER_US

    def clear(self) -> None:
        self._heap.clear()

    def step(self) -> None:
        """Move to the next event and run it."""
        self.now_us, _, action = heapq.heappop(self._heap)
        action()
