"""Which UEs there are, which of them are linked, and the gains between them."""

import math
from collections.abc import Iterable

import numpy as np

from v2xstack.core.arrays import Array, from_db
from v2xstack.medium import allocation, footprint, reordering
from v2xstack.medium.air.grants import GrantTable
from v2xstack.medium.engine import Engine, code
from v2xstack.medium.links import topology, vacancies
from v2xstack.medium.links.propagation import Propagation
from v2xstack.medium.links.vacancies import SKIN_M
from v2xstack.medium.settings import MediumSettings
from v2xstack.medium.vectors.operations import VECTOR_SIZE, whole_blocks


class Network:
    """UEs within `least_reach_m` are linked however weak their signals are."""

    def __init__(
        self,
        engine: Engine,
        grants: GrantTable,
        propagation: Propagation,
        settings: MediumSettings,
        least_reach_m: float,
    ) -> None:
        self._engine, self._grants, self._propagation = engine, grants, propagation
        self._settings, self._least_reach_m = settings, least_reach_m
        self._pairs, self._use = topology.empty_tables()[2], vacancies.Occupancy(engine.phy.slots_per_ms)
        self._reserved: list[int] = []  # for the nodes that are about to join, the last first
        self._changed: list[int] = []  # the UEs that were left or taken since the last update
        self._silent_pairs: Array = np.zeros(0, np.uint32)  # those with a vacant end
        self._needs_links = True
        self._linked_reach_m = 0.0
        self._next_reordering_slot = 0
        self.admission = footprint.Admission(engine)

    def admit(self, x_m: Array, y_m: Array, power_dbm: float, power_slots: int, sci_slots: int) -> None:
        """Refuse a scene that cannot fit, before anything is built for it. It is checked again as it grows."""
        if self.admission.has_grown(x_m.size):
            links = footprint.estimated_links(x_m, y_m, self.reach_m(power_dbm) + SKIN_M, self._wrap_m())
            self.admission.admit_scene(x_m.size, links, power_slots, sci_slots)

    def reserve(self, places_m: Array) -> None:
        """Find UEs for the nodes that join at these (x and y, node), and then `add` themselves in this order."""
        count, slot, use = places_m.shape[1], self._engine.slot, self._use
        if not count:
            return
        order = np.lexsort(places_m)  # so that it does not matter how the nodes are numbered
        if use.taken:
            use.joins.note(slot, places_m[:, order])
        self._make_room(use.taken + count + use.joins.wanted(slot, use.taken + count))
        chosen = None
        if not self._needs_links:
            chosen = use.vacant_near(places_m[:, order], self._wrap_m(), any_serves=self._is_complete())
        self._needs_links = chosen is None
        self._reserved = (use.free()[:count] if chosen is None else chosen[np.argsort(order)])[::-1].tolist()

    def add(self) -> int:
        self._changed.append(ue := self._reserved.pop())
        self._use.ues["is_taken"][ue] = True
        return ue

    def remove(self, ue: int) -> None:
        self._changed.append(ue)
        self._use.ues["is_taken"][ue] = False

    def update(self, travel_m: Array) -> tuple[Array, Array | None]:
        """Once the UEs have moved this far: the gain of each pair, and each UE's new index if they were reordered."""
        engine, new_index, is_stale = self._engine, None, self._are_links_stale()
        if is_stale:
            old_ue = np.where(
                self._use.ues["is_taken"] & self._use.ues["is_linked"], np.arange(self._use.ues.size), topology.NEW
            )
            old_ue[self._changed] = topology.NEW
            radius_m = self.reach_m() + SKIN_M
            self._place_vacant(vacancies.MARGIN_SHARE * radius_m if radius_m < math.inf else 0)
            if self._use.taken >= reordering.FEWEST_NODES and engine.slot >= self._next_reordering_slot:
                order = reordering.order_by_position(engine.state.ues, self._use.ues["is_linked"])
                travel_m, old_ue, new_index = travel_m[order], old_ue[order], self._reorder(order)
            self._relink(old_ue, radius_m)
        elif self._changed:
            self._blank(self._changed)
        if is_stale or self._changed:
            self._silence_vacant()
        self._changed = []
        return self._update_gains(travel_m), new_index

    def reach_m(self, power_dbm: float = -math.inf) -> float:
        """The distance within which every pair is simulated, once a node of this power has joined."""
        if self._settings.exact:
            return math.inf
        phy = self._engine.phy
        strongest_mw = float(self._engine.state.ues["power_mw"].max(initial=from_db(max(phy.power_dbm, power_dbm))))
        noise_dbm = phy.subchannel_noise_dbm + 10 * math.log10(min(2, phy.subchannel_count))
        faintest_gain = from_db(noise_dbm - self._settings.cutoff_db) / strongest_mw
        return max(self._propagation.reach_m(faintest_gain), self._least_reach_m)

    def _update_gains(self, travel_m: Array) -> Array:
        engine, distance_m = self._engine, np.empty(self._pairs.key.size - 1 + VECTOR_SIZE, np.float32)
        code.measure_pairs(engine.box, distance_m)
        gains = self._propagation.update(self._pairs, distance_m[:-VECTOR_SIZE], engine.state, travel_m, engine.slot)
        gains[self._silent_pairs] = 0
        return gains

    def _wrap_m(self) -> float:
        return float(self._engine.state.constants.wrap_m)

    def _is_complete(self) -> bool:
        return bool(self._engine.state.links.row_start[-1] == np.count_nonzero(self._use.ues["is_linked"]) ** 2)

    def _are_links_stale(self) -> bool:
        if self._needs_links or (self._changed and self._use.is_wasteful(self._engine.slot)):
            return True
        if self._is_complete():
            return False
        return self._use.has_strayed(self._positions_m(), self._wrap_m()) or self.reach_m() > self._linked_reach_m

    def _positions_m(self) -> Array:
        ues = self._engine.state.ues
        return np.stack([ues["x"], ues["y"]])

    def _make_room(self, wanted: int) -> None:
        state = self._engine.state
        if wanted <= state.ues.size:
            return
        size = whole_blocks(max(wanted, state.ues.size + state.ues.size // 8))
        self._use.grow(size)
        self._needs_links = True
        self._grants.reserve_ues(size)
        self._engine.change(**allocation.with_ues(state, size), **allocation.flow_with_ues(state, size))
        for flow in self._engine.flows[1:]:
            self._engine.change_flow(flow, **allocation.flow_with_ues(flow.state, size))

    def _place_vacant(self, margin_m: float) -> None:
        use, state, slot, places_m = self._use, self._engine.state, self._engine.slot, np.zeros((2, 0))
        if use.taken and use.joins.wanted(slot, use.taken):
            along_map = reordering.order_by_position(state.ues, use.ues["is_taken"])[: use.taken]
            places_m = use.joins.plan(slot, self._positions_m()[:, along_map])
        vacant = use.make_vacant(places_m.shape[1], margin_m)
        state.ues["x"][vacant], state.ues["y"][vacant] = places_m[:, : vacant.size]

    def _links_of(self, ues: Iterable[int]) -> Array:
        row_start = self._engine.state.links.row_start
        return np.concatenate([np.zeros(0, int), *(np.arange(row_start[ue], row_start[ue + 1]) for ue in ues)])

    def _blank(self, ues: list[int]) -> None:
        """Forget what these UEs knew, and what was known of them."""
        state, own = self._engine.state, self._links_of(ues)
        both_ways = np.concatenate([own, state.links.reverse[own]])
        for flow in self._engine.flows:
            topology.blank_links(flow.state.links, flow.state.memory, both_ways)
        topology.renew_pairs(self._pairs, state.links.pair[own], state.ues)

    def _silence_vacant(self) -> None:
        state, vacant = self._engine.state, self._use.vacant()
        state.is_measured[vacant], state.motion[:, vacant] = 0, 0
        # Apart from one another too, since a channel may have no loss for a distance of 0.
        state.motion[:2, vacant] = state.ues["x"][vacant], state.ues["y"][vacant] + vacancies.PARKED_M + vacant
        for flow in self._engine.flows:
            flow.state.senders[vacant] = 0
        self._silent_pairs = state.links.pair[self._links_of(vacant.tolist())]

    def _reorder(self, order: Array) -> Array:
        engine, new_index = self._engine, np.argsort(order)
        reordering.reorder(engine.state, [flow.state.senders for flow in engine.flows], order)
        self._grants.reorder(order, new_index)
        self._propagation.reorder(order)
        self._use.ues = self._use.ues[order]
        self._next_reordering_slot = engine.slot + reordering.INTERVAL_MS * engine.phy.slots_per_ms
        return new_index

    def _relink(self, old_ue: Array, radius_m: float) -> None:
        engine, wrap_m = self._engine, self._wrap_m()
        layout = topology.Layout(self._use.ues["is_linked"].copy(), self._use.ues["margin_m"].copy(), radius_m, wrap_m)
        old = topology.structure(engine.state.links, self._pairs)
        old_flows = [topology.flow_columns(flow.state.links, flow.state.memory) for flow in engine.flows]
        old_flows[0]["gain"] = engine.state.links.gain
        # With no other reference left, each old column is freed as soon as its successor is filled.
        links, memory, self._pairs = topology.empty_tables()
        for flow in engine.flows:
            engine.change_flow(flow, links=links, memory=memory)
        links, self._pairs, origin = topology.relink(engine.state.ues, layout, old_ue, old, self.admission.admit_links)
        for flow, columns in zip(engine.flows, old_flows, strict=True):
            links, memory = topology.carry_flow(links, origin, columns)
            engine.change_flow(flow, links=links, memory=memory)
        self._use.ues["place_m"], self._linked_reach_m, self._needs_links = self._positions_m().T, self.reach_m(), False
