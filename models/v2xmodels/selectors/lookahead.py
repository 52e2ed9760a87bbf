"""A selector for reservations whose periods differ."""

from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.selectors.threshold import needed_count
from v2xstack import Candidates, MacSettings, PhySettings, Request, ResourceSelector, compiled, setting, warn_if_set

_COUNTERS = (5, 15)  # at any RRI: few repetitions are easier to fit in, and are scored on newer SCIs
_RECHECK_MS = 2


@attrs.frozen(kw_only=True)
class Lookahead(ResourceSelector):
    """Scores each candidate over all its repetitions against the reservations heard, and keeps the best."""

    uses_scis: ClassVar[bool] = True

    best_share: float = setting(0.03, "Share of the candidates that the MAC draws from", above=0, maximum=1)
    earliness: float = setting(0.1, "Cost of waiting a whole window, in collisions per packet", minimum=0)
    reevaluation: bool = setting(True, "Score again just before the first transmission")

    def candidates(self, request: Request) -> Candidates:
        sensing = request.sensing
        scis, period = sensing.scis(only_recent=True), sensing.phy.logical_period(request.rri_ms)
        repeats = min(request.counter, _COUNTERS[1])
        harm = np.zeros((request.shape[0] + period * (repeats - 1), request.shape[1]))
        grid = (sensing.now_slot, request.first_slot, request.stride, request.width)
        periods = sensing.phy.logical_period(scis["period_ms"].astype(np.int64))
        _add_reservations(harm, grid, scis, periods, request.total_power_mw(request.threshold_dbm))
        costs = _costs(harm, period, repeats, self.earliness)
        rank = max(needed_count(costs.size, self.best_share), 1) - 1
        return Candidates(costs <= np.partition(costs, rank, axis=None)[rank])

    def mac_defaults(self, slots_per_ms: int) -> dict[str, Any]:
        return super().mac_defaults(slots_per_ms) | {"aligned_starts": False}

    def check(self, phy: PhySettings, mac: MacSettings) -> None:
        warn_if_set(mac, ["min_free_share"], "on the selector 'lookahead'; only a policy can use it", "mac")

    def counter_range(self, rri_ms: int) -> tuple[int, int]:
        return _COUNTERS

    def reevaluation_slots(self, slots_per_ms: int) -> int | None:
        return _RECHECK_MS * slots_per_ms if self.reevaluation else None


@compiled
def _add_reservations(
    harm: NDArray[np.float64],
    grid: tuple[int, int, int, int],
    scis: NDArray[np.void],
    periods: NDArray[np.int64],
    half_harm_mw: float,
) -> None:
    """The collisions to expect in each future (slot, start). A sender at `half_harm_mw` counts as half of one."""
    now, first_slot, stride, width = grid
    for index in range(scis.size):
        sci, period = scis[index], int(periods[index])
        # Only a reservation's newest SCI counts. Each copy of a packet has an SCI of its own.
        if period == 0 or sci["slot"] + period < now:
            continue
        ahead, begin = int(sci["slot"]) + period - first_slot, int(sci["subchannel"])
        for start in range(harm.shape[1]):
            shared = min(begin + int(sci["width"]), start * stride + width) - max(begin, start * stride)
            power_mw = float(sci["power_mw"]) * max(shared, 0) / int(sci["width"])
            for row in range(ahead if ahead >= 0 else ahead % period, harm.shape[0], period):
                harm[row, start] += power_mw / (power_mw + half_harm_mw)


@compiled
def _costs(harm: NDArray[np.float64], period: int, repeats: int, earliness: float) -> NDArray[np.float64]:
    """Each candidate's mean harm over its repetitions, and a little for being late."""
    rows = harm.shape[0] - period * (repeats - 1)
    costs = np.empty((rows, harm.shape[1]))
    for row in range(rows):
        for start in range(harm.shape[1]):
            costs[row, start] = earliness * row / rows
            for repeat in range(repeats):
                costs[row, start] += harm[row + repeat * period, start] / repeats
    return costs
