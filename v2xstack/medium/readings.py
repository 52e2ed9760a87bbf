"""The half of the `Medium` that changes no result: what a UE has sensed and heard."""

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.medium.engine import Engine, Flow, code
from v2xstack.medium.receivers import sensing
from v2xstack.medium.receivers.neighbours import NEIGHBOUR_COLUMNS
from v2xstack.medium.state import IN_RANGE, SCI


class Readings(Engine):
    _slot_buffer: Array = np.zeros(0, np.int64)

    def position_m(self, ue: int) -> tuple[float, float]:
        record, since_update_s = self.state.ues[ue], (self.slot - self.update_slot) * self.phy.slot_us / 1e6
        return float(record["x"] + record["vx"] * since_update_s), float(record["y"] + record["vy"] * since_update_s)

    def velocity_mps(self, ue: int) -> tuple[float, float]:
        return float(self.state.ues[ue]["vx"]), float(self.state.ues[ue]["vy"])

    def row_of(self, ue: int) -> slice:
        """Where a UE's links are in the columns by link."""
        return slice(*self.state.links.row_start[ue : ue + 2].tolist())

    def receivers_in_range(self, ue: int, flow: Flow, is_member: Array | None = None) -> int:
        """`is_member` has a packet's destination, by UE."""
        if is_member is not None and self.state.is_measured[ue]:
            is_counted = (is_member & (self.state.is_measured > 0))[self.state.links.receiver[self.row_of(ue)]]
            return int(np.count_nonzero(self.link_lengths_m(ue)[is_counted] < self.state.constants.range_m))
        return int(np.count_nonzero(flow.state.links.flags[self.row_of(ue)] & IN_RANGE))

    @property
    def keeps_scis(self) -> bool:
        return bool(self.state.air.scis.size)

    def neighbours(self, ue: int, radius_m: float) -> Array:
        """A row of NEIGHBOUR_COLUMNS for each sender that a UE has heard and believes to be this near."""
        self.catch_up()
        row_start = self.state.links.row_start
        table = np.empty((row_start[ue + 1] - row_start[ue], len(NEIGHBOUR_COLUMNS)))
        return table[: code.list_neighbours(self.box, ue, self.slot, radius_m, table)]

    def arriving_mw(self, grants: Array) -> Array:
        """The power of transmissions, with their fast fading, as (transmission, UE)."""
        power_mw = np.zeros((grants.size, self.state.ues.size))
        code.copy_arriving(self.box, grants, power_mw)
        return power_mw

    def required_sinr(self, grants: Array, receivers: Array) -> Array:
        """Linear, as (transmission, one of these UEs)."""
        sinr = np.empty((grants.size, receivers.size))
        code.copy_required_sinr(self.box, grants, receivers, sinr)
        return sinr

    def link_lengths_m(self, ue: int) -> Array:
        """Of a UE's row at the last update. Its link to itself is infinite."""
        code.measure_row(self.box, ue)
        links = self.state.links
        lengths_m = self.state.scratch.lengths_m[: links.row_start[ue + 1] - links.row_start[ue]].copy()
        lengths_m[links.own[ue] - links.row_start[ue]] = np.inf
        return lengths_m

    def local_sums(self, ue: int) -> tuple[float, float, float]:
        """Since a UE's last decision: the integrals of its local age and cost, and their span in slots."""
        sums: tuple[float, float, float] = code.local_sums(self.box, ue)
        return sums

    def sensed_mw(self, ue: int, window_ms: int) -> Array:
        """What a UE sensed in the pool's slots of a window that ends now, as (slot, subchannel)."""
        rows = code.load_window(self.box, ue, self.slot, window_ms * self.pool.slots_per_ms)
        return self.state.scratch.window_mw[:rows].copy()

    def busy_share(self, ue: int, window_ms: int, rows: int) -> float | None:
        """Of the monitored cells in the last `rows` of `sensed_mw`."""
        share: float = code.busy_share(self.box, ue, self.slot, window_ms * self.pool.slots_per_ms, rows)
        return share if share >= 0 else None

    def summarise_view(self, ue: int, window_ms: int, rows: int) -> tuple[int, float | None, float | None]:
        """For a trace, in one call: a UE's neighbours at the last update, its local age in ms and `busy_share`."""
        count, age_area, slots, share = code.summarise_view(
            self.box, ue, self.slot, window_ms * self.pool.slots_per_ms, rows
        )
        return count, age_area / slots / self.phy.slots_per_ms if slots else None, share if share >= 0 else None

    def fold(self, ue: int, window_ms: int, grid: sensing.Grid, mean_mw: Array, deaf: Array) -> None:
        """See `sensing.fold`."""
        code.fold(self.box, ue, self.slot, window_ms * self.pool.slots_per_ms, grid, mean_mw, deaf)

    def free_shares(self, ue: int, window_ms: int, periods: Array, width: int, stride: int, limit_mw: float) -> Array:
        shares = np.empty(periods.size)
        code.free_shares(
            self.box, ue, self.slot, window_ms * self.pool.slots_per_ms, periods, width, stride, limit_mw, shares
        )
        return shares

    def scis(self, ue: int, first_slot: int, stop_slot: int) -> Array:
        """The SCIs that a UE decoded in these slots, oldest first."""
        begin, count = code.find_scis(self.box, ue, first_slot, stop_slot)
        code.copy_scis(self.box, ue, begin, scis := np.empty(count, SCI))
        return scis

    def own_slots(self, ue: int, first_slot: int) -> Array:
        if (slots := self._slot_buffer).size != (size := self.state.air.sent_slots.shape[1]):
            slots = self._slot_buffer = np.empty(size, np.int64)
        return slots[code.copy_own_slots(self.box, ue, first_slot, slots) :].copy()
