"""A radio's place in the medium."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from v2xstack.core import specs
from v2xstack.core.arrays import from_db
from v2xstack.core.errors import V2xError
from v2xstack.core.events import NodeId
from v2xstack.core.streams import stream_key
from v2xstack.medium.settings import AgeCost
from v2xstack.phy.batches import Receptions
from v2xstack.phy.context import Context, Listener
from v2xstack.phy.neighbours import Neighbours
from v2xstack.phy.receiver import Receiver
from v2xstack.radio.packet import Outcome, Reception

ABSENT = -1


class RadioSetup(NamedTuple):
    """What a stack asks of its radio."""

    window_ms: int = 100  # of sensing
    power_window_ms: int = 100
    keeps_scis: bool = False
    is_per_element: bool = False  # of thresholds
    aligned_starts: bool = True
    self_gain: float | None = None  # linear, if it is full duplex
    rule: Receiver | None = None
    weight: float = 1.0
    is_measured: bool = True
    sleeps: bool = False


class Ue:
    """The side of a radio that its node sets up. A MAC is given only the `Phy` on top of it."""

    __slots__ = (
        "_context",
        "broadcasts",
        "epoch",
        "has_age_cost",
        "index",
        "is_present",
        "joined_slot",
        "mac",
        "node",
        "power_dbm",
        "rri_ms",
        "serial",
        "setup",
        "take_outcome",
    )  # fmt: skip

    def __init__(self, context: Context, node: NodeId, serial: int) -> None:
        self._context, self.node, self.serial, self.power_dbm = context, node, serial, context.medium.phy.power_dbm
        self.index, self.joined_slot, self.rri_ms, self.has_age_cost = ABSENT, 0, 0, False
        self.is_present = False
        self.epoch = 0  # timers of an earlier one are void
        self.mac: specs.Model | None = None  # whom to blame for a timer
        self.setup = _NO_SETUP
        self.broadcasts: tuple[str, ...] = ()  # the flows in which it has, on this visit
        self.take_outcome: Callable[[Outcome], None] | None = None

    def attach(self) -> None:
        context, medium = self._context, self._context.medium
        self.index, self.joined_slot = medium.join(stream_key(context.seed, "node", self.node)), medium.slot
        context.node_of_ue[self.index], self.is_present = self.node, True

    def configure(self, cost: AgeCost | None, sends_bsms: bool) -> None:
        """Tell the medium of its setup."""
        context, medium, setup = self._context, self._context.medium, self.setup
        slots_per_ms, self.has_age_cost = medium.phy.slots_per_ms, cost is not None
        medium.keep_history(setup.power_window_ms * slots_per_ms, setup.keeps_scis * setup.window_ms * slots_per_ms)
        medium.set_radio(self.index, from_db(self.power_dbm), setup.self_gain, setup.sleeps)
        medium.set_measures(self.index, setup.is_measured, setup.weight, cost)
        if sends_bsms:
            medium.enrol(self.index, medium.flows[0])
        context.forget(self.index)
        if setup.rule is not None:
            context.rules[self.index], context.rule_groups = context.own_copy(setup.rule), None

    def listen(self, to_bsms: Listener | None, to_others: Listener | None) -> None:
        for listeners, listener in ((self._context.bsm_listeners, to_bsms), (self._context.listeners, to_others)):
            if listener is not None:
                listeners[self.index] = listener

    def take_batches(self, flow: str, take: Callable[[Receptions], None], *, is_filled_by_mac: bool) -> None:
        self._context.batches.takers[flow][self.index] = take
        if is_filled_by_mac:
            self._context.batches.filled_by_mac.add(self.index)

    def add_to_batch(self, reception: Reception) -> None:
        """One that its MAC has passed up."""
        self._context.batches.add(reception, np.array([self.present_index()], np.uint32), is_from_mac=True)

    def detach(self) -> None:
        self._context.medium.leave(self.index)
        del self._context.node_of_ue[self.index]
        self._context.forget(self.index)
        self.index, self.is_present, self.epoch, self.rri_ms = ABSENT, False, self.epoch + 1, 0
        self.broadcasts, self.take_outcome = (), None

    def present_index(self) -> int:
        if self.index == ABSENT:
            raise V2xError(f"node {self.node} is off, or not on the road now")
        return self.index

    def set_power(self, power_dbm: float) -> None:
        self._context.note_change(self.node, "power_dbm", self.power_dbm, power_dbm)
        self.power_dbm = power_dbm
        if self.index != ABSENT:
            self._context.medium.set_radio(self.index, from_db(power_dbm), self.setup.self_gain, self.setup.sleeps)

    def record(self, values: Mapping[str, float | None]) -> None:
        self._context.recorder.add(values)

    def position_m(self) -> tuple[float, float]:
        (x_m, y_m), origin_m = self._context.medium.position_m(self.present_index()), self._context.origin_m
        return origin_m[0] + x_m, origin_m[1] + y_m

    def neighbours(self, radius_m: float | None) -> Neighbours:
        if radius_m is not None and not radius_m >= 0:
            raise ValueError(f"radius_m = {radius_m!r}: must be at least 0")
        context, medium = self._context, self._context.medium
        table = medium.neighbours(self.present_index(), medium.metrics.range_m if radius_m is None else radius_m)
        return Neighbours(table, context, context.node_of_ue, (medium.shared.by_key, medium.shared.as_fields))


_NO_SETUP = RadioSetup()
