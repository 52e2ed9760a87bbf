"""Structured events: who listens to what. Records are built only for a listener."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, Protocol

from v2xstack.core.errors import SettingError, unknown_name
from v2xstack.core.event_tables import EventTable
from v2xstack.core.scheduler import Scheduler

Level = Literal["decisions", "packets", "links"]
LEVELS: tuple[Level, ...] = ("decisions", "packets", "links")
NodeId = int | str
Record = dict[str, Any]

# Each event with its level and layer. A level includes those before it.
EVENTS: dict[str, tuple[Level, str]] = {
    "node_joined": ("decisions", "node"),
    "node_left": ("decisions", "node"),
    "node_moved": ("decisions", "node"),
    "rri_decided": ("decisions", "mac"),
    "resource_selected": ("decisions", "mac"),
    "resource_kept": ("decisions", "mac"),
    "resource_replaced": ("decisions", "mac"),
    "candidates_narrowed": ("decisions", "mac"),
    "conflict_indicated": ("decisions", "phy"),
    "packet_generated": ("packets", "app"),
    "packet_dropped": ("packets", "mac"),
    "packet_sent": ("packets", "phy"),
    "feedback": ("packets", "phy"),
    "link": ("links", "medium"),
    "range_entered": ("links", "medium"),
    "range_left": ("links", "medium"),
}


class Collector(Protocol):
    """A listener that cannot act on the run. It takes the events of slots late and in bulk, and orders them."""

    def take_tables(self, tables: Sequence[EventTable]) -> None: ...

    def note_update(self) -> None:
        """A chance to flush."""

    def settle(self) -> None:
        """A call of `run` has ended."""


class Subscription:
    """One listener with its filters, and its own chain of structlog processors: the host's set-up is untouched."""

    def __init__(
        self,
        callback: Callable[[Any], object],
        *,
        level: Level | None = None,
        events: Iterable[str] | None = None,
        nodes: Iterable[NodeId] | None = None,
        from_s: float = 0.0,
        to_s: float = math.inf,
        processors: Sequence[Callable[..., Any]] = (),
        collector: Collector | None = None,
    ) -> None:
        from structlog import DropEvent

        if not from_s < to_s:
            raise SettingError(f"from_s = {from_s} must be before to_s = {to_s}")
        self.events = _chosen_events(level, events)
        self.nodes = None if nodes is None else {str(node) for node in several(nodes)}
        self.from_s, self.to_s = from_s, to_s
        self.is_filtered = nodes is not None or from_s > 0 or to_s < math.inf
        self.callback, self._processors, self._dropped = callback, tuple(processors), DropEvent
        self.collector, self.has_ended = collector, False
        self.takes_tables = collector is not None and not self._processors

    def offer(self, record: Record) -> None:
        """The chain is run here, since a bound logger would copy each record four times."""
        if self.has_ended or (self.is_filtered and not self._accepts(record)):
            return
        try:
            for processor in self._processors:
                record = processor(None, "info", record)
        except self._dropped:
            return
        self.callback(record)

    def _accepts(self, record: Record) -> bool:
        is_of_node = self.nodes is None or concerns(record, self.nodes)
        return is_of_node and self.from_s <= record["time_s"] <= self.to_s


class EventHub:
    """Passes events to subscriptions. Callers test `name in hub.wanted` before they build a record."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self.subscriptions: list[Subscription] = []
        self.wanted: set[str] = set()
        self._by_event: dict[str, list[Subscription]] = {}
        self.horizon_s = 0.0  # where the present call of `run` ends
        self.is_delivering = False  # what happens meanwhile belongs to the slot that ends now, not to the next
        self.catch_up: Callable[[], None] = lambda: None  # hands over the events of slots that still wait

    @property
    def now_s(self) -> float:
        return self._scheduler.now_us / 1e6

    def add(self, subscription: Subscription) -> None:
        self.catch_up()
        self._keep([*self.subscriptions, subscription])

    def remove(self, subscription: Subscription) -> None:
        self.catch_up()
        subscription.has_ended = True
        self._keep([other for other in self.subscriptions if other is not subscription])

    def note_update(self) -> None:
        for subscription in self.subscriptions:
            if subscription.collector:
                subscription.collector.note_update()

    def settle(self) -> None:
        for subscription in self.subscriptions:
            if subscription.collector:
                subscription.collector.settle()

    def _keep(self, subscriptions: list[Subscription]) -> None:
        self.subscriptions = subscriptions
        self.wanted = {event for subscription in subscriptions for event in subscription.events}
        self._by_event = {event: [s for s in subscriptions if event in s.events] for event in self.wanted}

    def listeners(self, events: Iterable[str], from_s: float, to_s: float) -> list[Subscription]:
        """The subscriptions that could accept one of these events at some time in this span."""
        return [
            s for s in self.subscriptions if s.from_s <= to_s and from_s <= s.to_s and not s.events.isdisjoint(events)
        ]

    def wants(self, event: str, node: NodeId) -> bool:
        """Whether a listener's filters pass a `wanted` event of this node now. For one that has no `sender`."""
        for each in self._by_event[event]:
            if not each.is_filtered or (
                (each.nodes is None or str(node) in each.nodes) and each.from_s <= self.now_s <= each.to_s
            ):
                return True
        return False

    def emit(self, event: str, node: NodeId, **fields: Any) -> None:
        if event == "packet_dropped":
            fields["on_reception"] = self.is_delivering
        self.publish({"event": event, "time_s": self.now_s, "node": node, "layer": EVENTS[event][1], **fields})

    def publish(self, record: Record) -> None:
        """`emit` for a record that is whole already, which halves its cost."""
        listeners = self._by_event.get(record["event"], [])
        for subscription in listeners:
            subscription.offer(record if subscription is listeners[-1] else record.copy())


def concerns(record: Record, ids: set[str]) -> bool:
    """Whether one of these is the record's `node` or its `sender`."""
    return str(record["node"]) in ids or ("sender" in record and str(record["sender"]) in ids)


def several(items: Any) -> Iterable[Any]:
    return items if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _chosen_events(level: Level | None, events: Iterable[str] | None) -> set[str]:
    if level is not None and level not in LEVELS:
        raise unknown_name("level", level, LEVELS)
    depth = LEVELS.index(level or ("decisions" if events is None else "links"))
    at_level = {name for name, (its_level, _) in EVENTS.items() if LEVELS.index(its_level) <= depth}
    chosen = at_level if events is None else set(several(events))
    for name in sorted(chosen - at_level):
        if name not in EVENTS:
            raise unknown_name("event", name, EVENTS)
        raise SettingError(f"event {name!r} belongs to level {EVENTS[name][0]!r}, not {level!r}")
    return chosen
