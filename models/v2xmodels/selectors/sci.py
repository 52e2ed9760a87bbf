"""What the two standard selectors share: a list of periods, and exclusion by decoded SCIs."""

import functools
from typing import Any, ClassVar, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.selectors.exclusion import CandidateSet, Integers, Window, candidate_set
from v2xstack import PhySettings, Request, ResourceSelector, SettingError, check_rri, compiled, setting

_MAX_PERIODS = 16
_COUNTERS_PER_RESERVATION = 10  # C_resel, TS 38.214 8.1.5


@attrs.define(kw_only=True)
class SciSelector(ResourceSelector):
    uses_scis: ClassVar[bool] = True

    periods_ms: tuple[int, ...] = setting((100,), "The pool's periods; an RRI is rounded to the nearest")
    rsrp: Literal["sci", "total"] = setting(
        "sci", "RSRP of the decoded packet alone, or of all power on its resource as in WiLabV2Xsim"
    )

    def __attrs_post_init__(self) -> None:
        for period_ms in set(self.periods_ms) - {0}:
            check_rri("periods_ms", period_ms)
        if not 2 <= len({0, *self.periods_ms}) <= _MAX_PERIODS:
            raise SettingError(f"periods_ms = {list(self.periods_ms)}: a pool has 1 to 15 periods besides 0")

    def mac_defaults(self, slots_per_ms: int) -> dict[str, Any]:
        # Per resource element, -114 dBm is the paper's -90 dBm over two subchannels, to 0.2 dB.
        own = {"threshold_dbm": -114.0, "threshold_reference": "per-re", "aligned_starts": False}
        return super().mac_defaults(slots_per_ms) | own

    def pool_rri_ms(self, rri_ms: int) -> int:
        return _nearest(self.periods_ms, rri_ms)

    def known_scis(self, request: Request, blind_slots: int) -> NDArray[np.void]:
        """Those that exclude candidates, in any order."""
        return request.sensing.scis(only_recent=True, blind_slots=blind_slots)

    def exclude(
        self,
        request: Request,
        *,
        scale_ms: float,
        blind_slots: int,
        offsets_db: NDArray[np.float64] | None = None,
        preempting_below: int = 0,
    ) -> CandidateSet:
        """Sensing ends `blind_slots` ago. `offsets_db` are added to the threshold, by the SCI's priority."""
        sensing, phy, own_slots = request.sensing, request.sensing.phy, request.sensing.own_slots()
        scis = self.known_scis(request, blind_slots)
        if own_slots.size and own_slots[-1] >= (blind_from := sensing.logical_slot(-blind_slots)):
            own_slots = own_slots[: own_slots.searchsorted(blind_from)]
        # Both sides per subchannel, which is the same ratio as per resource element.
        per_mw = request.width / request.total_power_mw(request.threshold_dbm)
        margins, periods = np.empty(scis.size), np.empty(scis.size, np.int64)
        _unpack(scis, per_mw, _logical_periods(phy.spacing_khz, phy.pool_bitmap), margins, periods)
        if self.rsrp == "total":
            margins = _total_power_mw(request, scis) / scis["width"] * per_mw
        if offsets_db is not None:
            margins /= (10 ** (offsets_db / 10))[scis["priority"] - 1]
        repeats = _COUNTERS_PER_RESERVATION * request.counter if request.rri_ms else 1
        window = Window(
            *(sensing.now_slot, request.first_slot, *request.shape, request.stride, request.width),
            *(phy.logical_period(request.rri_ms), repeats, float(scale_ms), request.mac.min_free_share),
        )
        pool_periods = _pool_periods(phy.spacing_khz, phy.pool_bitmap, self.periods_ms, request.rri_ms)
        return candidate_set(window, scis, periods, margins, own_slots, pool_periods, preempting_below)


@compiled
def _unpack(
    scis: NDArray[np.void], per_mw: float, logical_periods: Integers, margins: NDArray[np.float64], periods: Integers
) -> None:
    """numpy is slow with the fields of a short structured array."""
    for index in range(scis.size):
        margins[index] = float(scis[index]["power_mw"] / np.float32(scis[index]["width"])) * np.float64(per_mw)
        periods[index] = logical_periods[scis[index]["period_ms"]]


@functools.lru_cache(maxsize=4096)
def _nearest(periods_ms: tuple[int, ...], rri_ms: int) -> int:
    """A tie goes to the longer period, which loads the channel less."""
    return min((period for period in periods_ms if period), key=lambda period: (abs(period - rri_ms), -period))


@functools.lru_cache(maxsize=4096)
def _pool_periods(spacing_khz: int, bitmap: str, periods_ms: tuple[int, ...], own_ms: int) -> Integers:
    logical = _logical_periods(spacing_khz, bitmap)
    return np.array([(period_ms, logical[period_ms]) for period_ms in {*periods_ms, own_ms} - {0}], np.int64)


@functools.lru_cache(maxsize=64)
def _logical_periods(spacing_khz: int, bitmap: str) -> Integers:
    """For each period in ms that an SCI has room for. Settings of another run would be slow to compare, as a key."""
    periods: Integers = PhySettings(spacing_khz=spacing_khz, pool_bitmap=bitmap).logical_period(np.arange(2**15))
    return periods


def _total_power_mw(request: Request, scis: NDArray[np.void]) -> NDArray[np.float64]:
    history_mw = request.sensing.power_mw[scis["slot"] - request.sensing.now_slot]
    subchannel, first = np.arange(history_mw.shape[1]), scis["subchannel"][:, None]
    is_used = (subchannel >= first) & (subchannel < first + scis["width"][:, None])
    power_mw: NDArray[np.float64] = (history_mw * is_used).sum(axis=1, dtype=float)
    return power_mw
