"""The one class in front of the compiled code."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from v2xstack.core.arrays import Array, grown
from v2xstack.core.errors import SettingError
from v2xstack.medium import allocation, footprint
from v2xstack.medium.air.formats import Format, Formats
from v2xstack.medium.air.grants import Grant, GrantTable
from v2xstack.medium.engine import Flow, code
from v2xstack.medium.links.propagation import Propagation
from v2xstack.medium.links.sight import Sight
from v2xstack.medium.network import Network
from v2xstack.medium.readings import Readings
from v2xstack.medium.receivers.shared import SharedValues
from v2xstack.medium.running_sums import RunningSums, Watch
from v2xstack.medium.settings import AgeCost, MediumSettings, MetricSettings
from v2xstack.medium.state import (
    ADDRESSED,
    CAUSE_BITS,
    DELIVERED_EARLIER,
    NEIGHBOUR_MEMORY_MS,
    RECEIVED,
    SELECTIVE,
    TO_ALL,
    UNADDRESSED,
)
from v2xstack.medium.statistics.closing import add_local_ages
from v2xstack.medium.vectors.operations import aligned
from v2xstack.radio.channel import Channel
from v2xstack.radio.error_model import ErrorModel
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.radio.settings import PhySettings

TALLY_SLOTS = 200  # a link's outcomes are counted in bytes
_NO_GAINS, _NO_VERDICTS = np.zeros(0, np.float32), np.zeros(0, np.int8)
# What each outcome adds to a link's tally.
_TALLIES = np.array(
    [(each < UNADDRESSED) << 8 * (RECEIVED if each & DELIVERED_EARLIER else each & CAUSE_BITS) for each in range(256)],
    np.uint32,
)
_USUAL_WAIT_MS = 3000  # tables by age have room for this wait of a BSM, and grow if one waits longer


class Medium(Readings):
    """Runs slots between scheduler events.

    An update is `close_update`, then `sample_waiting_packets`, any `leave`, `network.reserve` and `join`, and then
    `open_update`.
    """

    def __init__(
        self,
        phy: PhySettings,
        channel: Channel,
        error_model: ErrorModel,
        settings: MediumSettings,
        metrics: MetricSettings,
        seed: int,
    ) -> None:
        self._propagation = Propagation(channel, phy, seed)
        self.formats, self.shared = Formats(phy, error_model), SharedValues()
        super().__init__(
            phy, allocation.empty_state(phy, self.formats, metrics, self._propagation.fading_table(), seed)
        )
        self.settings, self.metrics, self.grants = settings, metrics, GrantTable()
        self.network = Network(self, self.grants, self._propagation, settings, max(metrics.range_m, metrics.bins_end_m))
        self.flow_named, self.sums = {BSM_FLOW: self.flows[0]}, {BSM_FLOW: RunningSums(self, self.flows[0])}
        self.watches: dict[str, Watch] = {}
        self.longest_period_ms = 0  # that any SCI has announced
        self._packets: Array = np.zeros((0, 7), np.int64)
        self._costs: list[AgeCost] = []
        self._wait_slots = _USUAL_WAIT_MS * phy.slots_per_ms

    def run_until(self, slot: int, reports: bool) -> bool:
        """Stops and returns True after a slot with a packet that is no BSM or, if it `reports`, with any."""
        stopped_slot: int = code.run_slots(self.box, self.slot, slot, reports, False)
        self.slot = stopped_slot or slot
        return stopped_slot > 0

    def reported_packets(self) -> list[list[int]]:
        """Those of the slot that `run_until` stopped after, in the order in which they are to be received.

        Each has its sender's key, its index, its row in the grant table, its UE, flow, generated slot and size.
        """
        if len(self._packets) < self.grants.rows.size:
            self._packets = np.empty((self.grants.rows.size, 7), np.int64)
        if (count := code.list_reported(self.box, self._packets)) < 0:
            self.catch_up()
            return self.reported_packets()
        packets: list[list[int]] = self._packets[:count].tolist()
        return packets

    def reported_grants(self, count: int) -> Array:
        """Their grants, as they were sent."""
        return self.state.scratch.reported[:count].copy()

    def receive(self, index: int, flow: Flow, verdicts: Array | None) -> int:
        """Receive one of them. Returns the size of its sender's row.

        `verdicts` has a byte for each UE: 1 if its own rule decodes the packet, 0 if not, or NO_VERDICT.
        """
        size: int = code.enqueue_reported(flow.box, index, _NO_VERDICTS if verdicts is None else verdicts)
        code.run_slots(flow.box, self.slot, self.slot, False, True)
        return size

    def outcomes(self, size: int) -> Array:
        """Of the packet that was just received, on each link of its sender's row."""
        return self.state.scratch.outcomes[:size].copy()

    def reached(self, ue: int) -> Array:
        """The UEs that it was delivered to. `ue` is its sender."""
        return self.state.scratch.hits[: code.list_reached(self.box, ue)].copy()

    def flow(self, name: str) -> Flow:
        """It is made when it is first named."""
        if name not in self.flow_named:
            if name in self.watches:
                raise SettingError(f"the flow {name!r} needs another name: a watch has that one")
            self.network.admission.admit_more(flows=1)
            self.flow_named[name] = flow = Flow(name, len(self.flows), allocation.new_flow(self.state))
            self.flows.append(flow)
            self.change_flow(flow)
            self.sums[name] = RunningSums(self, flow, self.sums[BSM_FLOW])
        return self.flow_named[name]

    def watch(self, name: str, watch: Watch) -> None:
        """Measure these pairs too, from the next update on."""
        if name in self.watches or name in self.flow_named:
            raise SettingError(
                f"name = {name!r}: a {'watch' if name in self.watches else 'flow'} has that name already"
            )
        self.watches[name] = watch
        for flow in self.flows:
            self.change_flow(flow, counters=allocation.with_watches(flow.state.counters, 1 + len(self.watches)))
            self.sums[flow.name].add_watch(watch)

    def enrol(self, ue: int, flow: Flow, audience: int = TO_ALL) -> None:
        """Make a UE a sender of a flow. Its links count from now on."""
        if not flow.state.senders[ue]["has_flow"]:
            sender = flow.state.senders[ue]
            sender["has_flow"], sender["enrolled_slot"] = audience, self.slot
            flow.enrolments += 1
            if self.is_open:
                code.open_counters(flow.box, False, ue, ue + 1, _NO_GAINS)

    def set_audience(self, ue: int, flow: Flow, *, is_selective: bool, has_more: bool = False) -> bool:
        """Whether only its addressed links count. Returns True if that needs a new update to take effect."""
        sender, audience = flow.state.senders[ue], SELECTIVE if is_selective else TO_ALL
        if not sender["has_flow"]:
            self.enrol(ue, flow, audience)
            return False
        has_changed, sender["has_flow"] = sender["has_flow"] != audience, audience
        return self.is_open and bool(has_changed or has_more)

    def address(self, ue: int, flow: Flow, is_member: Array) -> bool:
        """Mark its links to these UEs. Returns whether any is new."""
        links, row = flow.state.links, self.row_of(ue)
        new = np.flatnonzero(is_member[links.receiver[row]] > (links.flags[row] >= ADDRESSED))
        links.flags[row.start + new] |= ADDRESSED
        return new.size > 0

    def settle(self, ue: int, flow: Flow, receivers: Array, outcomes: Array) -> None:
        """Count a packet whose last copies are not sent, by the outcomes of its newest at these UEs."""
        links, row = flow.state.links, self.row_of(ue)
        if receivers.base is not links.receiver.base or receivers.base is None:  # the links were built anew
            by_ue = np.full(self.state.ues.size, UNADDRESSED, np.uint8)
            by_ue[receivers] = outcomes
            outcomes = by_ue[links.receiver[row]]
        links.tally[row] += _TALLIES[outcomes]

    def will_be_deaf(self, slot: int) -> Array:
        """By UE: whether it is half duplex, and has a grant that is next due in this slot."""
        is_deaf, grants = np.zeros(self.state.ues.size, bool), self.grants
        ues = grants.rows["ue"][grants.due_slot == slot]
        is_deaf[ues] = self.state.ues["self_gain"][ues] < 0
        return is_deaf

    def keep_soft_buffers(self, flow: Flow, processes: int) -> None:
        """For combining the copies of this many packets of a sender at once."""
        if processes > len((memory := flow.state.memory).soft):
            self.change_flow(flow, memory=memory._replace(soft=grown(memory.soft, processes)))

    def format_of(self, mcs: int, power_dbm: float) -> Format:
        if (found := self.formats.known.get((mcs, power_dbm))) is None:
            size, found = self.formats.size, self.formats.add(mcs, power_dbm)
            if self.formats.size > size:
                shares, ranks, required_sinr = self.formats.tables()
                self.change(
                    air=self.state.air._replace(power_shares=shares, mask_ranks=ranks, required_sinr=required_sinr)
                )
        return found

    def share(self, value: Any) -> int:
        """The key by which a grant carries this value."""
        memory = self.state.memory
        if not memory.shared.size:
            self.change(memory=memory._replace(shared=aligned(memory.heard.size, np.int32)))
        elif self.shared.is_crowded:
            self.catch_up()
            is_remembered = memory.heard >= self.slot - self.state.constants.memory_slots
            self.shared.keep_only(memory.shared[is_remembered], self.grants.rows["shared"])
        return self.shared.add(value)

    def add_grant(self, slot: int, grant: Grant) -> int:
        grants = self.grants
        row = grants.add(slot, grant)
        if self.state.air.grants is not grants.rows:
            self.change(air=self.state.air._replace(grants=grants.rows, due_slot=grants.due_slot))
        return row

    def note_decision(self, ue: int, rri_ms: int) -> None:
        code.note_decision(self.box, ue, self.slot, rri_ms)

    def join(self, key: int) -> int:
        """Returns the new UE's index."""
        ue = self.network.add()
        self.state.ues[ue] = 0
        for flow in self.flows:
            flow.state.senders[ue] = 0
        record = self.state.ues[ue]
        record["key"], record["cost"], record["senses_since"] = key, -1, self.slot
        return ue

    def leave(self, ue: int) -> None:
        self.grants.cancel_ue(ue)
        self.network.remove(ue)

    def set_radio(self, ue: int, power_mw: float, self_gain: float | None, sleeps: bool) -> None:
        """Its highest power, the share of that which it hears if it is full duplex, and whether it saves power."""
        record = self.state.ues[ue]
        record["sleeps"] = sleeps
        record["power_mw"], record["self_gain"] = power_mw, -1 if self_gain is None else self_gain

    def count_woken(self, ue: int, slots: int) -> None:
        self.state.ues[ue]["woken_slots"] += slots

    def set_measures(self, ue: int, is_measured: bool, weight: float, cost: AgeCost | None) -> None:
        """Whether it counts from the next update on, its weight as a sender, and its cost of age as a receiver."""
        if weight != 1 and not self.has_weights:
            self.has_weights = True
            self.change()
        if cost is not None and cost not in self._costs:
            self._costs.append(cost)
            self._tabulate_costs()
        record = self.state.ues[ue]
        record["wants_measuring"] = is_measured
        record["weight"], record["cost"] = weight, -1 if cost is None else self._costs.index(cost)

    def set_ring(self, ring_m: float, distances_wrap: bool) -> None:
        wrap_m = np.float32(ring_m * distances_wrap)
        self.change(constants=self.state.constants._replace(ring_m=np.float32(ring_m), wrap_m=wrap_m))

    def set_streets(self, ues: Array, streets: Array) -> None:
        """`streets` is (one of these UEs, direction)."""
        self._propagation.streets = np.full((2, self.state.ues.size), -1, np.int32)
        self._propagation.streets[:, ues] = streets.T

    def set_heights(self, ues: Array, heights_m: Array) -> None:
        """`heights_m` is (antenna and body, one of these UEs), with NaN for what is not known."""
        self._propagation.heights_m = np.full((2, self.state.ues.size), np.nan, np.float32)
        self._propagation.heights_m[:, ues] = heights_m

    def set_buildings(self, outlines: Sequence[Array]) -> None:
        self._propagation.sight = Sight(outlines)

    def keep_history(self, power_slots: int, sci_slots: int) -> None:
        """Keep at least this many slots of sensed power, and of decoded SCIs."""
        air, ues = self.state.air, self.state.ues
        if power_slots > len(air.planes_mw) or sci_slots > air.sent_slots.shape[1]:
            self.network.admission.admit_more(power_slots, sci_slots)
        if power_slots > (kept := len(air.planes_mw)):
            ues["senses_since"] = np.maximum(ues["senses_since"], self.slot - kept)
            self.change(air=allocation.with_history(air, power_slots, self.slot))
        if sci_slots > air.sent_slots.shape[1]:
            scis = allocation.longer_rings(air.scis, ues["scis_heard"], footprint.sci_ring_size(self.phy, sci_slots))
            sent_slots = allocation.longer_rings(air.sent_slots, ues["slots_sent"], sci_slots)
            self.change(air=self.state.air._replace(scis=scis, sent_slots=sent_slots))

    def sample_waiting_packets(self) -> None:
        self.allow_wait(code.sample_waiting(self.box, self.slot))

    def allow_wait(self, wait_slots: int) -> None:
        """Make room in the tables by age for a packet that has waited this long."""
        if wait_slots > self._wait_slots:
            self._wait_slots = 2 * wait_slots
            for flow in self.flows:
                self._make_room_for_ages(flow, 0)
            if self._costs:
                self._tabulate_costs()

    def add_nodes(self, count: int) -> None:
        for sums in self.sums.values():
            sums.add_nodes(count)

    def open_update(self, nodes: Array, ues: Array, motion: Array, is_counting: bool) -> Array | None:
        """Start an update with these nodes as these UEs, at `motion` (x y vx vy, node).

        Outcomes by distance and the spread of ages are kept only while `is_counting`.
        If the UEs were reordered, returns the new index of each.
        """
        elapsed_s = (self.slot - self.update_slot) * self.phy.slot_us / 1e6
        travel_m, self.update_slot = np.hypot(*self.state.motion[2:]) * np.float32(elapsed_s), self.slot
        code.place_ues(self.box, self.slot, is_counting, ues, motion)
        pair_gain, new_index = self.network.update(travel_m)
        for flow in self.flows:
            self._open_counters(flow, _NO_GAINS if flow.index else pair_gain)
            self.sums[flow.name].open(ues if new_index is None else new_index[ues], nodes)
        self.is_open = True
        return new_index

    def empty_tallies(self) -> None:
        """To be called at least every TALLY_SLOTS of an update."""
        self.catch_up()
        for flow in self.flows:
            code.empty_tallies(flow.box)

    def close_update(self, *, is_early: bool = False) -> None:
        """One that ends early shares its row of the time series with the next."""
        self.catch_up()
        for sums in self.sums.values():
            sums.close(ends_row=not is_early)
        add_local_ages(self.state.ues, self.state.counters.local, self.slot - self.update_slot)
        self.is_open = False

    def mark(self, first_counted_slot: int) -> None:
        """Allow statistics to start now."""
        for sums in self.sums.values():
            sums.mark(first_counted_slot)

    def release(self) -> None:
        """Let go of the parts that refer back to it, so that its arrays are freed at once."""
        del self.network, self.sums

    def _open_counters(self, flow: Flow, pair_gain: Array) -> None:
        self._make_room_for_ages(flow, code.open_counters(flow.box, True, 0, self.state.ues.size, pair_gain))

    def _make_room_for_ages(self, flow: Flow, oldest: int) -> None:
        needed = max(oldest, self._wait_slots) + 101 * self.phy.slots_per_ms
        if needed > len(flow.state.counters.age_edges):
            counters = allocation.with_ages(flow.state.counters, needed + needed // 4, self.phy.slots_per_ms)
            self.change_flow(flow, counters=counters)

    def _tabulate_costs(self) -> None:
        """Up to the age of a BSM that waited, was remembered, and then lasted an update at either end."""
        per_ms = self.phy.slots_per_ms
        age_ms = np.arange(self._wait_slots + (NEIGHBOUR_MEMORY_MS + 2 * self.settings.update_ms + 1) * per_ms) / per_ms
        # Capped so that a steep exponential stays finite.
        tables = [each.integral_ms(np.minimum(age_ms, 600 * each.scale_ms)) * per_ms for each in self._costs]
        self.change(counters=self.state.counters._replace(cost_integrals=np.array(tables)))
