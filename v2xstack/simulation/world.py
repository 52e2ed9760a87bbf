"""The road: it moves the nodes, and attaches those that join to the medium."""

import contextlib

import numpy as np

from v2xstack.core import specs
from v2xstack.core.arrays import Array, grown
from v2xstack.core.errors import SettingError, V2xError, warn
from v2xstack.core.events import NodeId, Record
from v2xstack.core.garbage import collecting_rarely
from v2xstack.core.memory import require_memory
from v2xstack.core.streams import stream
from v2xstack.medium.medium import TALLY_SLOTS
from v2xstack.node.equipment import Equipment
from v2xstack.node.node import Node
from v2xstack.node.nodes import Nodes, welcome
from v2xstack.phy.context import Context
from v2xstack.phy.reporting import Reporter
from v2xstack.radio.channel import Channel
from v2xstack.radio.mobility import Mobility
from v2xstack.radio.vehicle import Vehicle
from v2xstack.simulation.fleet import Fleet
from v2xstack.simulation.moves import MoveEvents
from v2xstack.simulation.surroundings import Surroundings

_FAR_ORIGIN_M = 50_000
_PRECISE_WITHIN_M = 4e6  # single precision resolves a quarter of a metre there
_ABSENT_NODE_BYTES = 3000  # with its row of results


class World:
    """All nodes that ever appear, and the mobility models that move them."""

    def __init__(self, context: Context, channel: Channel, reporter: Reporter) -> None:
        self._context, self._reporter = context, reporter
        self.nodes: list[Node] = []
        self.fleets: list[Fleet] = []
        self.surroundings = Surroundings(context, channel, self.fleets)
        self._fleet_of: list[Fleet] = []  # by node
        self._is_closed = False
        self._on_road: Array = np.zeros(0, int)
        self._motion: Array = np.zeros((4, 0))  # of those, when they were last moved
        self._moved_slot, self._is_counting = 0, False
        self._off: dict[int, bool] = {}  # whether it is for good
        self._has_switched = False
        self._present: Array = np.zeros(0, int)  # on the road, and on
        self._ue_of_node: Array = np.zeros(0, int)
        self._ring: tuple[float, bool] | None = None
        self._has_origin = False
        self._unmoving: Array = np.zeros(0)  # the last positions, if no node had a velocity
        self._drifts = 0
        self._moves, context.reopen = MoveEvents(context.events), self._reopen

    def add(self, template: Mobility, are_vehicles: bool) -> Nodes:
        fleet, seed = Fleet(template, are_vehicles), self._context.seed
        try:
            ids = fleet.place(seed, stream(seed, "mobility", len(self.fleets)), len(self.nodes))
            require_memory(len(ids) * _ABSENT_NODE_BYTES, f"{len(ids):,} nodes", "use fewer nodes")
            outlines_m = fleet.outlines_m()
            self._check_new(ids)
            if fleet.ring:
                self._set_ring(*fleet.ring)
        except BaseException:
            fleet.close()
            raise
        self.fleets.append(fleet)
        self.surroundings.add_buildings(outlines_m)
        if ids:
            welcome(fleet.nodes, self._make_nodes(fleet, ids))
        return fleet.nodes

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            with contextlib.ExitStack() as closing:
                for fleet in self.fleets:
                    closing.callback(fleet.close)

    def release(self) -> None:
        """Let go of the nodes, which refer back to it."""
        self.nodes, self._fleet_of = [], []
        for fleet in self.fleets:
            fleet.nodes = Nodes()

    def vehicle(self, serial: int) -> Vehicle:
        return Vehicle(self._fleet_of[serial].mobility, self._fleet_of[serial].index_of(serial))

    def update(self, is_counting: bool) -> None:
        """Start an update of the medium, with every node where its mobility puts it now."""
        medium = self._context.medium
        present, motion = self._move(self._context.events.now_s)
        self._check_velocities(present, motion)
        if not self._has_origin and present.size:
            self._choose_origin(motion)
        self._moved_slot, self._on_road, self._motion, self._is_counting = medium.slot, present, motion, is_counting
        for slots in range(TALLY_SLOTS, medium.settings.update_ms * medium.phy.slots_per_ms, TALLY_SLOTS):
            self._context.scheduler.schedule(slots * medium.phy.slot_us, medium.empty_tallies)
        self._open(motion.copy())

    def scene(self, groups: Record) -> Record:
        """What a map needs besides positions. Each group has its senders and its receivers, or None for all."""
        ring_m, distances_wrap = self._ring or (None, False)
        return {
            "ring_m": ring_m,
            "distances_wrap": distances_wrap,
            "shapes": self.surroundings.shapes(),
            "roadside_units": [node.id for node in self.nodes if not node.is_vehicle],
            "groups": specs.plain(groups),
        }

    def ids(self) -> list[NodeId]:
        return [node.id for node in self.nodes]

    def is_on(self, serial: int) -> bool:
        return serial not in self._off

    def switch(self, serial: int, is_on: bool, *, for_good: bool = False) -> None:
        """It takes effect before the next slot runs."""
        if is_on and self._off.get(serial):
            raise V2xError(f"node {self.nodes[serial].id} has left for good, and cannot be switched on")
        if is_on:
            self._off.pop(serial, None)
        else:
            self._off[serial] = for_good or self._off.get(serial, False)
        self._reopen()

    def _reopen(self) -> None:
        if not self._has_switched:
            self._has_switched = True
            self._context.scheduler.schedule(0, self._apply_switches)

    def position_m(self, serial: int) -> tuple[float, float] | None:
        """Of a node that is not in the medium."""
        found = np.flatnonzero(self._on_road == serial)
        return tuple(self._motion_now()[:2, found[0]].tolist()) if found.size and not self._off.get(serial) else None

    def _apply_switches(self) -> None:
        """In an update of its own, which moves no vehicle other than at its velocity."""
        if self._has_switched:
            self._reporter.hand_over_batches()
            self._context.medium.close_update(is_early=True)
            self._open(self._motion_now())

    def _motion_now(self) -> Array:
        motion = self._motion.copy()
        motion[:2] += motion[2:] * self._context.seconds(self._context.medium.slot - self._moved_slot)
        return motion

    def _open(self, motion: Array) -> None:
        context, medium, present, self._has_switched = self._context, self._context.medium, self._on_road, False
        if self._off:
            is_on = ~np.isin(present, list(self._off))
            present, motion = present[is_on], np.ascontiguousarray(motion[:, is_on])
        medium.sample_waiting_packets()
        joined = [] if np.array_equal(present, self._present) else self._turn_over(present, motion)
        ues = self._ue_of_node[present]
        self.surroundings.tell_medium(present, ues, motion)
        self._from_origin(motion)
        if (new_index := medium.open_update(present, ues, motion, self._is_counting)) is not None:
            self._renumber(present, new_index)
        if joined and "node_joined" in context.events.wanted:
            self._report_joined(joined)
        if "node_moved" in context.events.wanted:
            self._moves.report(self.nodes, present, motion, context.origin_m, self._ring[0] if self._ring else 0.0)
        self._reporter.report_update()
        with collecting_rarely(len(joined)):
            for node in joined:
                node.start()

    def _from_origin(self, motion: Array) -> Array:
        """In place."""
        motion[0] -= self._context.origin_m[0]
        motion[1] -= self._context.origin_m[1]
        if self._ring:
            motion[0] %= self._ring[0]
        return motion

    def _make_nodes(self, fleet: Fleet, ids: "range | list[NodeId]") -> list[Node]:
        context, first, count = self._context, len(self.nodes), len(ids)
        with collecting_rarely(count):
            nodes = [Node(context, self, name, serial, fleet.are_vehicles) for serial, name in enumerate(ids, first)]
        self.nodes += nodes
        self._fleet_of += [fleet] * count
        fleet.serials = np.append(fleet.serials, np.arange(first, first + count))
        context.radios |= {str(node.id): node.ue for node in nodes}
        self._ue_of_node = grown(self._ue_of_node, len(self.nodes))
        context.medium.add_nodes(count)
        context.node_count += count
        return nodes

    def _report_joined(self, joined: list[Node]) -> None:
        texts: dict[Equipment, dict[str, str]] = {}  # they take longer than the rest of an event
        for node in joined:
            (x_m, y_m), equipment = node.ue.position_m(), node.installed()
            if equipment not in texts:
                models = {"mac": equipment.mac, "receiver": equipment.stack.receiver}
                texts[equipment] = {name: specs.spec_text(model) for name, model in models.items()}
            fields = {"x_m": x_m, "y_m": y_m, **texts[equipment], "measured": equipment.stack.measured}
            self._context.events.emit("node_joined", node.id, **fields)

    def _turn_over(self, present: Array, motion: Array) -> list[Node]:
        """Returns those that joined."""
        self._context.node_of_ue = self._context.node_of_ue.copy()
        was_present, is_present = np.zeros((2, len(self.nodes)), bool)
        was_present[self._present] = is_present[present] = True
        for index in np.flatnonzero(was_present > is_present).tolist():
            self._detach(index)
        columns = np.flatnonzero(~was_present[present])
        columns = columns[np.argsort(present[columns])]
        if joined := present[columns].tolist():
            self._admit(joined, motion)
        self._context.medium.network.reserve(self._from_origin(motion[:2, columns]))
        with collecting_rarely(len(joined)):
            for index in joined:
                self.nodes[index].attach()
                self._ue_of_node[index] = self.nodes[index].ue.index
        self._present = present
        return [self.nodes[index] for index in joined]

    def _check_new(self, ids: "range | list[NodeId]") -> None:
        names: set[str] = set()
        for node_id in ids:
            if not isinstance(node_id, int | str):
                raise SettingError(f"the node id {node_id!r} must be a whole number or text")
            if str(node_id) in names or str(node_id) in self._context.radios:
                raise SettingError(f"two nodes have the id {node_id!r}")
            names.add(str(node_id))

    def _set_ring(self, ring_m: float, distances_wrap: bool) -> None:
        if self._ring != (ring_m, distances_wrap) and (self._ring or self._has_origin):
            raise SettingError("all mobility models that wrap must do so alike, and be added before the run")
        self._ring = (ring_m, distances_wrap)
        self._context.medium.set_ring(ring_m, distances_wrap)

    def _choose_origin(self, motion: Array) -> None:
        x_m, y_m = (float(np.round(axis.mean() / _FAR_ORIGIN_M) * _FAR_ORIGIN_M) for axis in motion[:2])
        self._context.origin_m, self._has_origin = (0.0 if self._ring else x_m, y_m), True

    def _move(self, time_s: float) -> tuple[Array, Array]:
        """The nodes that are present, and their x, y, vx and vy as (4, node)."""
        indices, motions = [np.zeros(0, int)], [np.zeros((4, 0))]
        for fleet in self.fleets:
            present, motion, newcomers = fleet.move(time_s)
            if fleet.is_open:
                self._check_new(newcomers)
                welcome(fleet.nodes, self._make_nodes(fleet, newcomers) if newcomers else ())
            indices.append(fleet.serials[present])
            motions.append(motion)
        return np.concatenate(indices), np.concatenate(motions, axis=1)

    def _check_velocities(self, present: Array, motion: Array) -> None:
        """Catches a model that forgets its velocities. A single jump is a teleport, so it takes three in a row."""
        before, self._unmoving = self._unmoving, np.zeros(0) if motion[2:].any() else motion[:2].copy()
        is_adrift = before.size and self._unmoving.size and not np.array_equal(before, self._unmoving)
        self._drifts = self._drifts + 1 if is_adrift and np.array_equal(present, self._on_road) else 0
        if self._drifts == 3:
            warn("the mobility moves its vehicles but gives no velocities, which BSMs and tracking errors need")

    def _admit(self, joining: list[int], motion: Array) -> None:
        (x_m, y_m), origin_m, medium = motion[:2], self._context.origin_m, self._context.medium
        if self._ring:
            x_m = x_m % self._ring[0]
        if max(np.abs(x_m - origin_m[0]).max(), np.abs(y_m - origin_m[1]).max()) > _PRECISE_WITHIN_M:
            warn(f"some nodes are over {_PRECISE_WITHIN_M / 1000:g} km from the others, so their positions are rounded")
        nodes, slots_per_ms = [self.nodes[index] for index in joining], medium.phy.slots_per_ms
        fleet = {node.installed() for node in nodes}
        power_slots = max(each.radio.power_window_ms for each in fleet) * slots_per_ms
        sci_slots = max(each.radio.keeps_scis * each.radio.window_ms for each in fleet) * slots_per_ms
        medium.network.admit(x_m, y_m, max(node.ue.power_dbm for node in nodes), power_slots, sci_slots)

    def _detach(self, index: int) -> None:
        node, fleet, events = self.nodes[index], self._fleet_of[index], self._context.events
        cause = "switched_off" if self._off.get(index) is False else "left"
        node.detach(cause, for_good=fleet.is_gone_for_good(index, events.now_s))
        self._moves.forget(index)
        if "node_left" in events.wanted:
            events.emit("node_left", node.id, cause=cause)

    def _renumber(self, present: Array, new_index: Array) -> None:
        indices = new_index.tolist()
        self._ue_of_node[present] = new_index[self._ue_of_node[present]]
        for ue in (self.nodes[index].ue for index in present.tolist()):
            ue.index = indices[ue.index]
        self._context.renumber(indices)
