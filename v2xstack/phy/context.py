"""What the radios of all nodes share."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import attrs

from v2xstack.core import specs
from v2xstack.core.arrays import Array
from v2xstack.core.events import EventHub, NodeId
from v2xstack.core.recorder import Recorder
from v2xstack.core.scheduler import Scheduler
from v2xstack.medium.medium import Medium
from v2xstack.phy.batches import Batches
from v2xstack.phy.receiver import Receiver
from v2xstack.radio.packet import Reception

Part = TypeVar("Part")


class Listener(Protocol):
    """An app itself, which is then blamed for what it raises, or a way to one."""

    def receive(self, reception: Reception) -> None: ...


class Change(NamedTuple):
    """A node's `power_dbm`, `equipment` or `is_on` was replaced during the run."""

    slot: int
    node: NodeId
    what: str
    before: Any
    after: Any


@attrs.define
class Context:
    """One simulation, as its nodes see it."""

    seed: int
    scheduler: Scheduler
    medium: Medium
    events: EventHub
    recorder: Recorder
    # The medium counts positions from here, so that map coordinates keep their precision.
    origin_m: tuple[float, float] = (0.0, 0.0)
    node_count: int = 0
    # Each change is made in a new dict, since the `Neighbours` that a policy has kept name their senders by the old.
    node_of_ue: dict[int, NodeId] = attrs.field(factory=dict)
    # By UE: those that want BSMs, those that want other packets, and the receivers with a rule of their own.
    bsm_listeners: dict[int, Listener] = attrs.field(factory=dict)
    listeners: dict[int, Listener] = attrs.field(factory=dict)
    rules: dict[int, Receiver] = attrs.field(factory=dict)
    batches: Batches = attrs.field(factory=Batches)
    rule_groups: list[tuple[Receiver, Array]] | None = None  # worked out again after each change
    payloads: dict[int, Any] = attrs.field(factory=dict)  # by row of the grant table
    changes: list[Change] = attrs.field(factory=list)
    # The parts that only some runs have. Judges set the verdicts of a slot, and observers see its outcomes.
    parts: dict[type, Any] = attrs.field(factory=dict)
    judges: list[Callable[[Array, list[Array | None]], None]] = attrs.field(factory=list)
    observers: list[Callable[[Array, list[Array]], None]] = attrs.field(factory=list)
    follows_bsms: bool = False  # one of those needs the slots of BSMs too
    radios: dict[str, Any] = attrs.field(factory=dict)  # each node's `Ue`, by its id as text
    groups: dict[str, list[NodeId]] = attrs.field(factory=dict)  # that a destination can name
    reopen: Callable[[], None] = lambda: None  # has an update begin before the next slot
    _receivers: dict[int, tuple[Receiver, Receiver]] = attrs.field(factory=dict)
    width_for: Callable[[int], int] = attrs.field(init=False)  # a packet's subchannels by its size, at the common MCS

    def __attrs_post_init__(self) -> None:
        self.width_for = functools.lru_cache(maxsize=4096)(self.medium.phy.subchannels_for)

    def part(self, kind: type[Part]) -> Part:
        """It is made when it is first needed."""
        if kind not in self.parts:
            self.parts[kind] = cast(Any, kind)(self)
        return cast(Part, self.parts[kind])

    def release(self) -> None:
        """Let go of all that refers back to it."""
        for held in (self.listeners, self.bsm_listeners, self.parts, self.judges, self.observers, self.radios):
            held.clear()
        self.reopen, self.batches = lambda: None, Batches()

    def own_copy(self, template: Receiver) -> Receiver:
        """The one that serves this simulation."""
        if id(template) not in self._receivers:
            self._receivers[id(template)] = template, specs.copy_of(template)
        return self._receivers[id(template)][1]

    def forget(self, ue: int) -> None:
        self.bsm_listeners.pop(ue, None)
        self.listeners.pop(ue, None)
        self.batches.forget(ue)
        if self.rules.pop(ue, None) is not None:
            self.rule_groups = None

    def renumber(self, new_index: list[int]) -> None:
        for name in ("node_of_ue", "bsm_listeners", "listeners", "rules"):
            setattr(self, name, {new_index[ue]: value for ue, value in getattr(self, name).items()})
        self.batches.renumber(new_index)
        self.rule_groups = None

    def soon(self, action: Callable[[], object]) -> None:
        """Call it now or, between two updates, as soon as the next has begun."""
        if self.medium.is_open:
            action()
        else:
            self.scheduler.schedule(0, action)

    def note_change(self, node: NodeId, what: str, before: Any, after: Any) -> None:
        if self.medium.slot and before is not None and before != after:
            self.changes.append(Change(self.medium.slot, node, what, before, after))

    def seconds(self, slot: int) -> float:
        return int(slot) * self.medium.phy.slot_us / 1e6

    def where(self, node: NodeId) -> str:
        return f" at vehicle {node}, t = {self.scheduler.now_us / 1e6:g} s"
