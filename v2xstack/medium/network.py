"""Which UEs there are, which of them are linked, and the gains between them."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from v2xstack.core.arrays import Array, from_db, grown
from v2xstack.medium import allocation, footprint, reordering
from v2xstack.medium.air.grants import GrantTable
from v2xstack.medium.engine import Engine, code
from v2xstack.medium.links import topology, vacancies
from v2xstack.medium.links.propagation import Propagation
from v2xstack.medium.settings import MediumSettings
from v2xstack.medium.vectors.operations import VECTOR_SIZE, whole_blocks

# Links reach this much farther than needed, so they are rebuilt only when a node has moved half of it.
_SKIN_M = 150.0
# A UE that `is_linked` and not `is_taken` is vacant. `place_m` is where it was when the links were built.
_UE_LINKING = np.dtype(
    [("is_taken", bool), ("is_linked", bool), ("place_m", float, 2), ("margin_m", float)], align=True
)
_IDLE_SHARE = 1 / 8  # the links are rebuilt once more UEs than this are vacant for no purpose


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
        self._pairs, self._joins = topology.empty_tables()[2], vacancies.Joins(engine.phy.slots_per_ms)
        self._ues: Array = np.zeros(0, _UE_LINKING)
        self._reserved: list[int] = []  # for the nodes that are about to join, the last first
        self._changed: list[int] = []  # the UEs that were left or taken since the last update
        self._silent_pairs: Array = np.zeros(0, np.uint32)  # those with a vacant end
        self._needs_links = True
        self._linked_reach_m = 0.0
        self._next_reordering_slot = 0
        self._footprint, self._admitted_nodes = footprint.Footprint(), 0

    def admit(self, x_m: Array, y_m: Array, power_dbm: float, power_slots: int, sci_slots: int) -> None:
        """Refuse a scene that cannot fit, before anything is built for it. It is checked again as it grows."""
        if x_m.size > 1.1 * self._admitted_nodes:
            radius_m, wrap_m = self.reach_m(power_dbm) + _SKIN_M, float(self._engine.state.constants.wrap_m)
            links = footprint.estimated_links(x_m, y_m, radius_m, wrap_m)
            self._require(links, self._history_bytes(power_slots, sci_slots), nodes=x_m.size)
            self._admitted_nodes = x_m.size

    def admit_more(self, power_slots: int = 0, sci_slots: int = 0, flows: int = 0) -> None:
        """The same for a longer history, or more flows."""
        links = int(self._engine.state.links.row_start[-1])
        self._require(links, self._history_bytes(power_slots, sci_slots), more_flows=flows)

    def reserve(self, places_m: Array) -> None:
        """Find UEs for the nodes that join at these (x and y, node), and then `add` themselves in this order."""
        count, slot, taken = places_m.shape[1], self._engine.slot, int(np.count_nonzero(self._ues["is_taken"]))
        if not count:
            return
        order = np.lexsort(places_m)  # so that it does not matter how the nodes are numbered
        if taken:
            self._joins.note(slot, places_m[:, order])
        self._make_room(taken + count + self._joins.wanted(slot, taken + count))
        chosen = None if self._needs_links else self._vacant_near(places_m[:, order])
        self._needs_links = chosen is None
        ues = np.flatnonzero(~self._ues["is_taken"])[:count] if chosen is None else chosen[np.argsort(order)]
        self._reserved = ues[::-1].tolist()

    def add(self) -> int:
        self._changed.append(ue := self._reserved.pop())
        self._ues["is_taken"][ue] = True
        return ue

    def remove(self, ue: int) -> None:
        self._changed.append(ue)
        self._ues["is_taken"][ue] = False

    def update(self, travel_m: Array) -> tuple[Array, Array | None]:
        """Once the UEs have moved this far: the gain of each pair, and each UE's new index if they were reordered."""
        engine, new_index, is_stale = self._engine, None, self._are_links_stale()
        if is_stale:
            old_ue = np.where(self._ues["is_taken"] & self._ues["is_linked"], np.arange(self._ues.size), topology.NEW)
            old_ue[self._changed] = topology.NEW
            radius_m = self.reach_m() + _SKIN_M
            self._place_vacant(vacancies.MARGIN_SHARE * radius_m if radius_m < math.inf else 0)
            if self._count("is_taken") >= reordering.FEWEST_NODES and engine.slot >= self._next_reordering_slot:
                order = reordering.order_by_position(engine.state.ues, self._ues["is_linked"])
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

    def _require(
        self, links: int, history_bytes: int, *, nodes: int = 0, more_flows: int = 0, holds: bool = False
    ) -> None:
        flows = len(self._engine.flows) + more_flows
        self._footprint.require(nodes or self._ues.size, links, flows, history_bytes, holds=holds)

    def _history_bytes(self, power_slots: int = 0, sci_slots: int = 0) -> int:
        air, phy = self._engine.state.air, self._engine.phy
        return footprint.history_bytes(
            phy, max(power_slots, len(air.planes_mw)), max(sci_slots, air.sent_slots.shape[1])
        )

    def _count(self, field: str) -> int:
        return int(np.count_nonzero(self._ues[field]))

    def _vacant(self) -> Array:
        return np.flatnonzero(self._ues["is_linked"] & ~self._ues["is_taken"])

    def _is_complete(self) -> bool:
        return bool(self._engine.state.links.row_start[-1] == self._count("is_linked") ** 2)

    def _are_links_stale(self) -> bool:
        if self._needs_links:
            return True
        if self._changed:
            taken = self._count("is_taken")
            if self._vacant().size - self._joins.wanted(self._engine.slot, taken) > _IDLE_SHARE * taken:
                return True
        if self._is_complete():
            return False
        has_strayed = self._leeway_m(self._ues, *self._positions_m()) < 0
        return bool((has_strayed & self._ues["is_taken"]).any() or self.reach_m() > self._linked_reach_m)

    def _leeway_m(self, ues: Array, x_m: Array, y_m: Array) -> Array:
        """How much farther a node at x and y may go before the links of such a UE no longer serve it."""
        dx_m, wrap_m = np.abs(x_m - ues["place_m"][:, 0]), float(self._engine.state.constants.wrap_m)
        away_m = np.hypot(np.minimum(dx_m, np.abs(wrap_m - dx_m)), y_m - ues["place_m"][:, 1])
        leeway_m: Array = _SKIN_M / 2 + ues["margin_m"] - away_m
        return leeway_m

    def _positions_m(self) -> Array:
        ues = self._engine.state.ues
        return np.stack([ues["x"], ues["y"]])

    def _make_room(self, wanted: int) -> None:
        state = self._engine.state
        if wanted <= state.ues.size:
            return
        size = whole_blocks(max(wanted, state.ues.size + state.ues.size // 8))
        self._ues, self._needs_links = grown(self._ues, size), True
        self._grants.reserve_ues(size)
        self._engine.change(**allocation.with_ues(state, size), **allocation.flow_with_ues(state, size))
        for flow in self._engine.flows[1:]:
            self._engine.change_flow(flow, **allocation.flow_with_ues(flow.state, size))

    def _vacant_near(self, places_m: Array) -> Array | None:
        """The vacant UE that serves each place longest. None if one has none."""
        vacant, chosen, any_serves = self._vacant(), [], self._is_complete()
        if vacant.size < places_m.shape[1]:
            return None
        ues = self._ues[vacant]
        for x_m, y_m in places_m.T:
            best = int((leeway_m := self._leeway_m(ues, x_m, y_m)).argmax())
            if leeway_m[best] < 0 and not any_serves:
                return None
            chosen.append(best)
            ues["margin_m"][best] = -math.inf
        return vacant[chosen]

    def _place_vacant(self, margin_m: float) -> None:
        """For new links, in place of those that were vacant."""
        ues, engine, is_taken = self._ues, self._engine, self._ues["is_taken"]
        ues["is_linked"], ues["margin_m"] = is_taken, 0
        if (taken := self._count("is_taken")) and self._joins.wanted(engine.slot, taken):
            traffic_m = self._positions_m()[:, reordering.order_by_position(engine.state.ues, is_taken)[:taken]]
            places_m = self._joins.plan(engine.slot, traffic_m)[:, : ues.size - taken]
            vacant = np.flatnonzero(~is_taken)[: places_m.shape[1]]
            ues["is_linked"][vacant], ues["margin_m"][vacant] = True, margin_m
            engine.state.ues["x"][vacant], engine.state.ues["y"][vacant] = places_m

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
        state, vacant = self._engine.state, self._vacant()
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
        self._ues = self._ues[order]
        self._next_reordering_slot = engine.slot + reordering.INTERVAL_MS * engine.phy.slots_per_ms
        return new_index

    def _relink(self, old_ue: Array, radius_m: float) -> None:
        engine, wrap_m = self._engine, float(self._engine.state.constants.wrap_m)
        layout = topology.Layout(self._ues["is_linked"].copy(), self._ues["margin_m"].copy(), radius_m, wrap_m)
        old = topology.structure(engine.state.links, self._pairs)
        old_flows = [topology.flow_columns(flow.state.links, flow.state.memory) for flow in engine.flows]
        old_flows[0]["gain"] = engine.state.links.gain
        # With no other reference left, each old column is freed as soon as its successor is filled.
        links, memory, self._pairs = topology.empty_tables()
        for flow in engine.flows:
            engine.change_flow(flow, links=links, memory=memory)
        admit = functools.partial(self._require, history_bytes=self._history_bytes(), holds=True)
        links, self._pairs, origin = topology.relink(engine.state.ues, layout, old_ue, old, admit)
        for flow, columns in zip(engine.flows, old_flows, strict=True):
            links, memory = topology.carry_flow(links, origin, columns)
            engine.change_flow(flow, links=links, memory=memory)
        self._ues["place_m"], self._linked_reach_m, self._needs_links = self._positions_m().T, self.reach_m(), False
