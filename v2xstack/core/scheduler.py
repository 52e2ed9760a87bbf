"""The event queue."""

import heapq
import operator
from collections.abc import Callable

from v2xstack.core.errors import SettingError

NEVER_US = 2**62


class Scheduler:
    """One heap in whole microseconds. Events of the same time run in the order they were scheduled."""

    def __init__(self) -> None:
        self.now_us = 0
        # Many events share a slot, so the heap holds each time once.
        self._heap: list[int] = []
        self._actions: dict[int, list[Callable[[], object]]] = {}

    def schedule(self, delay_us: int, action: Callable[[], object]) -> None:
        """Call `action()` after `delay_us`."""
        if operator.index(delay_us) < 0:
            raise SettingError(f"delay_us = {delay_us}: an event cannot be scheduled in the past")
        time_us = self.now_us + delay_us
        if time_us in self._actions:
            self._actions[time_us].append(action)
        else:
            self._actions[time_us] = [action]
            heapq.heappush(self._heap, time_us)

    def peek_us(self) -> int:
        """The time of the next event; `NEVER_US` if there is none."""
        return self._heap[0] if self._heap else NEVER_US

    def clear(self) -> None:
        self._heap.clear()
        self._actions.clear()

    def step(self) -> None:
        """Move to the next event and run it."""
        self.now_us = self._heap[0]
        actions = self._actions[self.now_us]
        action = actions.pop(0)
        if not actions:
            del self._actions[heapq.heappop(self._heap)]
        action()

    def step_all(self) -> None:
        """The same for all events that are now due at that time."""
        self.now_us = heapq.heappop(self._heap)
        for action in self._actions.pop(self.now_us):
            action()
