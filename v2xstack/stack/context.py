"""What the layers of all nodes share."""

from collections.abc import Callable

import attrs

from v2xstack.core.events import EventHub, NodeId
from v2xstack.core.scheduler import Scheduler
from v2xstack.medium.medium import Medium


@attrs.define
class Context:
    """One simulation, as its nodes see it."""

    seed: int
    scheduler: Scheduler
    medium: Medium
    events: EventHub
    # The medium counts positions from here, so that map coordinates keep their precision.
    origin_m: tuple[float, float] = (0.0, 0.0)
    # Each change is made in a new dict, since the `Neighbours` that a policy has kept name their senders by the old.
    seated: dict[int, NodeId] = attrs.field(factory=dict)
    receivers: dict[int, Callable[..., None]] = attrs.field(factory=dict)  # by seat: apps that want packets

    def where(self, node: NodeId) -> str:
        return f" at vehicle {node}, t = {self.scheduler.now_us / 1e6:g} s"
