"""One node's view of the channel's past."""

import functools
import math
import operator
from collections.abc import Sequence

import numpy as np

from v2xstack.core.arrays import Array, read_only
from v2xstack.core.errors import V2xError
from v2xstack.medium.medium import Medium
from v2xstack.phy.neighbours import Neighbours
from v2xstack.phy.transmission import MAX_GAP_SLOTS
from v2xstack.phy.ue import ABSENT, Ue
from v2xstack.radio.pool import Pool

CBR_MS = 100


class StaleObservationError(V2xError):
    def __str__(self) -> str:
        return "an observation was read after its time; store the values you need, not the object"


class Sensing:
    """What a node has sensed up to now. Read it during the call that it was passed to."""

    __slots__ = ("_medium", "_now", "_power_mw", "_radio", "_settings", "now_slot", "phy", "window_ms")

    def __init__(self, medium: Medium, radio: Ue) -> None:
        self.phy, self.window_ms = medium.phy, radio.setup.power_window_ms  # of the power history
        self._medium, self._radio, self._settings = medium, radio, radio.setup
        self._now = medium.slot
        self.now_slot = medium.pool.logical(medium.slot)  # the logical slot that comes next, and is not sensed yet
        self._power_mw: Array | None = None

    def logical_slot(self, slots_ahead: int) -> int:
        """The logical number of the first pool slot that is at least this far from now."""
        return self._medium.pool.logical(self._now + slots_ahead)

    def own_slots(self) -> Array:
        """The logical slots of the sensing window in which the node sent. Like `scis`, it needs `uses_scis`."""
        return self._medium.pool.logical_slots(self._medium.own_slots(self._index(), self._first_sci_slot()))

    @property
    def power_mw(self) -> Array:
        """Received power without noise, (slot, subchannel), oldest first; infinite while the node sent.

        The last row is the logical slot before `now_slot`.
        """
        if self._power_mw is None:
            self._power_mw = read_only(self._medium.sensed_mw(self._index(), self.window_ms))
        return self._power_mw

    @property
    def cbr(self) -> float | None:
        """The share of monitored (slot, subchannel) cells of the last 100 ms that were busy."""
        return self._medium.busy_share(self._index(), self.window_ms, self._medium.pool.logical_period(CBR_MS))

    def record(self, /, **values: float | None) -> None:
        """As `Simulation.record`."""
        self._radio.record(values)

    def count_listening(self, slots: int) -> None:
        """For a selector that `sleeps`: the node wakes to sense in this many more slots."""
        self._medium.count_woken(self._index(), operator.index(slots))

    def neighbours(self, radius_m: float | None = None) -> Neighbours:
        """As `Observation.neighbours`, or within a radius."""
        self._index()
        return self._radio.neighbours(radius_m)

    def scis(self, *, only_recent: bool = False, blind_slots: int = 0) -> Array:
        """The decoded SCIs of the sensing window but its last `blind_slots`, oldest first, as a structured array.

        `only_recent` may leave out those too old to announce anything in the future, and is faster.

        Fields: `slot` (logical), `subchannel`, `width`, `power_mw` (that packet's own, in total),
        `period_ms` (0 reserves nothing), `priority`, and up to two retransmissions as `next_gap`,
        `next_subchannel`, `after_gap` and `after_subchannel` (a gap of 0 is none, and a negative one is past).
        """
        pool, ue, first_slot = self._medium.pool, self._index(), self._first_sci_slot()
        if only_recent:
            reach = pool.logical_period(self._medium.longest_period_ms) + MAX_GAP_SLOTS
            first_slot = max(first_slot, pool.physical(self.now_slot - reach))
        scis = self._medium.scis(ue, first_slot, self._now - min(max(int(blind_slots), 0), self._now))
        if not self._medium.pool.is_full:
            scis["slot"] = self._medium.pool.logical_slots(scis["slot"])
        return scis

    def total_power_mw(self, threshold_dbm: float, width: int) -> float:
        """A threshold as the total power of a packet that is `width` subchannels wide."""
        if math.isnan(threshold_dbm):
            raise ValueError("a threshold must be a number of dBm, not nan")
        elements = 12 * self.phy.subchannel_prbs * width if self._settings.is_per_element else 1
        return math.pow(10, threshold_dbm / 10) * elements

    def fold(
        self, period_ms: int, first_slot: int, shape: tuple[int, int], width: int, stride: int
    ) -> tuple[Array, Array]:
        """See `Request.mean_power_mw`."""
        if len(shape) != 2:
            raise ValueError(f"the shape of candidates is (slots, starts), not {shape!r}")
        mean_mw, missed = np.empty(shape, np.float32), np.empty(shape[0], bool)
        grid = self._medium.pool.logical_period(period_ms), first_slot - self.now_slot, width, stride
        self._medium.fold(self._index(), self.window_ms, grid, mean_mw, missed)
        return mean_mw, missed

    def free_shares(self, rris_ms: Sequence[float], threshold_dbm: float, width: int) -> Array:
        """For each RRI, the share of its candidates that were monitored and are under the threshold."""
        periods = _periods(self._medium.pool, rris_ms if isinstance(rris_ms, range) else tuple(rris_ms), self.window_ms)
        stride = width if self._settings.aligned_starts else 1
        limit_mw = self.total_power_mw(threshold_dbm, width)
        return self._medium.free_shares(self._index(), self.window_ms, periods, width, stride, limit_mw)

    def _index(self) -> int:
        if self._medium.slot != self._now or self._radio.index == ABSENT:
            raise StaleObservationError
        return self._radio.index

    def _first_sci_slot(self) -> int:
        if not self._medium.keeps_scis:
            raise V2xError("SCIs are kept only for a model that sets the class attribute uses_scis = True")
        return max(self._radio.joined_slot, self._now - self._settings.window_ms * self.phy.slots_per_ms)


@functools.lru_cache(maxsize=1024)
def _periods(pool: Pool, rris_ms: Sequence[float], window_ms: int) -> Array:
    """The logical slots between a candidate's occurrences. Where the history is shorter than the RRI, 100 ms."""
    if not all(rri_ms >= 1 for rri_ms in rris_ms):
        raise ValueError(f"a free share needs RRIs of at least 1 ms, not {rris_ms!r}")
    return np.array([pool.logical_period(round(rri_ms) if rri_ms <= window_ms else 100) for rri_ms in rris_ms], int)
