"""A selector for reservations whose periods differ."""

from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.selectors.threshold import needed_count
from v2xstack import Candidates, MacSettings, PhySettings, Request, ResourceSelector, compiled, setting, warn_if_set

_COUNTERS = (5, 15)  # at any RRI: few repetitions are easier to fit in, and are scored on newer SCIs
_RECHECK_MS = 2
_HALF_HARM_DB = -4  # from the threshold: a sender this strong counts as half a collision
_MOST_MISSED = 2
_UNHEARD_HARM = 0.5  # collisions to expect in a slot in which the vehicle itself was sending
_SAME_SENDER = 2.5  # SCIs within this ratio of power may be one sender's


@attrs.frozen(kw_only=True)
class Lookahead(ResourceSelector):
    """Scores each candidate over all its repetitions against the reservations heard, and keeps the best."""

    uses_scis: ClassVar[bool] = True

    best_share: float = setting(0.03, "Share of the candidates that the MAC draws from", above=0, maximum=1)
    survival: float = setting(0.55, "Weight of each further period of a reservation", above=0, maximum=1)
    earliness: float = setting(0.15, "Cost of waiting a whole window, in collisions per packet", minimum=0)
    reevaluation: bool = setting(True, "Score again just before the first transmission")

    def candidates(self, request: Request) -> Candidates:
        sensing, (rows, starts) = request.sensing, request.shape
        scis, period = sensing.scis(), sensing.phy.logical_period(request.rri_ms)
        periods = sensing.phy.logical_period(scis["period_ms"].astype(np.int64))
        missed = _missed_periods(scis, periods, sensing.now_slot, sensing.power_mw)
        repeats = min(request.counter, _COUNTERS[1])
        harm = np.zeros((rows + period * (repeats - 1), starts))
        half_harm_mw = request.total_power_mw(request.threshold_dbm + _HALF_HARM_DB)
        grid = (request.first_slot, request.stride, request.width)
        _add_reservations(harm, grid, scis, periods, missed, half_harm_mw, self.survival)
        own = sensing.own_slots()
        if period and own.size > 1 and own[-1] - period in own:
            # Whoever shared the slot was never heard, and on the same period would share it again.
            harm[(own[-1] - request.first_slot) % period :: period] += _UNHEARD_HARM
        costs = _costs(harm, period, repeats, self.earliness)
        rank = needed_count(costs.size, self.best_share) - 1
        return Candidates(costs <= np.partition(costs, rank, axis=None)[rank])

    def mac_defaults(self, slots_per_ms: int) -> dict[str, Any]:
        return super().mac_defaults(slots_per_ms) | {"aligned_starts": False, "sensing_window_ms": 300}

    def power_window_ms(self, sensing_window_ms: int) -> int:
        return 100

    def check(self, phy: PhySettings, mac: MacSettings) -> None:
        warn_if_set(mac, ["min_free_share"], "on the selector 'lookahead'; only a policy can use it", "mac")

    def uses_priority(self) -> bool:
        return False

    def counter_range(self, rri_ms: int) -> tuple[int, int]:
        return _COUNTERS

    def reevaluation_slots(self, slots_per_ms: int) -> int | None:
        return _RECHECK_MS * slots_per_ms if self.reevaluation else None


@compiled
def _missed_periods(
    scis: NDArray[np.void], periods: NDArray[np.int64], now: int, power_mw: NDArray[np.float32]
) -> NDArray[np.int64]:
    """How many of each reservation's SCIs went unheard since this one; -1 if this one says nothing new.

    Under load many SCIs are lost, so a reservation counts as alive while its resource stays loud.
    """
    missed, oldest = np.full(scis.size, -1), scis[0]["slot"] if scis.size else now
    decoded_mw = np.zeros((now - oldest, power_mw.shape[1]))
    for index in range(scis.size - 1, -1, -1):
        sci, period = scis[index], periods[index]
        decoded_mw[sci["slot"] - oldest, sci["subchannel"]] = own_mw = sci["power_mw"]
        if period == 0 or sci["slot"] + (_MOST_MISSED + 1) * period < now:
            continue
        missed[index] = 0
        for slot in range(sci["slot"] + period, now, period):
            has_newer_sci = own_mw / _SAME_SENDER < decoded_mw[slot - oldest, sci["subchannel"]] < own_mw * _SAME_SENDER
            is_sensed = now - slot <= power_mw.shape[0]
            is_quiet = is_sensed and power_mw[slot - now, sci["subchannel"]] * sci["width"] < own_mw / _SAME_SENDER
            if has_newer_sci or is_quiet:
                missed[index] = -1
                break
            missed[index] += 1
    return missed


@compiled
def _add_reservations(
    harm: NDArray[np.float64],
    grid: tuple[int, int, int],
    scis: NDArray[np.void],
    periods: NDArray[np.int64],
    missed: NDArray[np.int64],
    half_harm_mw: float,
    survival: float,
) -> None:
    """The collisions to expect in each future (slot, start). Each copy of a packet has an SCI of its own."""
    first_slot, stride, width = grid
    for index in np.flatnonzero(missed >= 0):
        sci, period, begin = scis[index], periods[index], int(scis[index]["subchannel"])
        for start in range(harm.shape[1]):
            shared = min(begin + int(sci["width"]), start * stride + width) - max(begin, start * stride)
            power_mw = float(sci["power_mw"]) * max(shared, 0) / int(sci["width"])
            weight = survival ** missed[index] * power_mw / (power_mw + half_harm_mw)
            for row in range(sci["slot"] + (missed[index] + 1) * period - first_slot, harm.shape[0], period):
                if row >= 0:
                    harm[row, start] += weight
                weight *= survival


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
