"""NR sidelink Mode 2 (TS 38.214 8.1.4, TS 38.321 5.22.1)."""

import math
import warnings
from typing import Any

import attrs
import numpy as np

from v2xmodels.selectors.sci import SciSelector
from v2xmodels.selectors.threshold import STEP_DB
from v2xstack import (
    Candidates,
    MacSettings,
    PhySettings,
    Request,
    SettingError,
    V2xWarning,
    selection_delay_slots,
    setting,
    warn_if_set,
)

# TS 38.214 Table 8.1.4-1, by slots per ms.
_SENSING_DELAY_SLOTS = {1: 1, 2: 1, 4: 2}  # T_proc,0
_PRIORITIES = 8


@attrs.define(kw_only=True)
class NrMode2(SciSelector):
    """The standard's Mode 2: exclusion by decoded SCIs, with re-evaluation and pre-emption."""

    periods_ms: tuple[int, ...] = setting(
        (20, 25, 30, 40, 50, 60, 70, 80, 90, 100, 200, 300, 400, 500, 600),
        "The pool's periods; an RRI is rounded to the nearest",
    )
    any_period: bool = setting(False, "For research: grant any RRI, as no standard pool can")
    thresholds_dbm: tuple[float, ...] | None = setting(
        None, "64 thresholds, entry p_rx + 8 (p_tx - 1); none: mac.threshold_dbm", minimum=-200, maximum=30
    )
    reevaluation: bool = setting(True, "Check a resource again before it is first announced")
    preemption: bool = setting(False, "Give way to reservations of higher priority")
    preemption_priority: int | None = setting(None, "Only priority values under this pre-empt", minimum=1, maximum=8)
    sensing_delay_slots: int | None = setting(None, "T_proc,0; none: the standard's", minimum=0, maximum=50)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.thresholds_dbm is not None and len(self.thresholds_dbm) != _PRIORITIES**2:
            raise SettingError(f"thresholds_dbm has {len(self.thresholds_dbm)} values; it needs 64")

    def candidates(self, request: Request) -> Candidates:
        offsets_db = None
        if self.thresholds_dbm is not None:
            # A policy that moves the threshold moves every entry with it.
            row = np.reshape(self.thresholds_dbm, (_PRIORITIES, _PRIORITIES))[request.priority - 1]
            offsets_db = row - (request.mac.threshold_dbm or 0)
        found = self.exclude(
            request,
            scale_ms=request.window_ms,
            blind_slots=self.blind_slots(request.sensing.phy),
            offsets_db=offsets_db,
            preempting_below=min(request.priority, self.preemption_priority or _PRIORITIES) if self.preemption else 0,
        )
        threshold_dbm = request.threshold_dbm + STEP_DB * found.steps
        return Candidates(found.allowed, threshold_dbm, found.preempted if self.preemption else None)

    def blind_slots(self, phy: PhySettings) -> int:
        return _SENSING_DELAY_SLOTS[phy.slots_per_ms] if self.sensing_delay_slots is None else self.sensing_delay_slots

    def mac_defaults(self, slots_per_ms: int) -> dict[str, Any]:
        own = {"sensing_window_ms": 1100, "t1_slots": selection_delay_slots(slots_per_ms)}
        return super().mac_defaults(slots_per_ms) | own

    def power_window_ms(self, sensing_window_ms: int) -> int:
        return sensing_window_ms if self.rsrp == "total" else 100

    def check(self, phy: PhySettings, mac: MacSettings) -> None:
        if (mac.t1_slots or 1) > (most := selection_delay_slots(phy.slots_per_ms)):
            raise SettingError(f"mac.t1_slots = {mac.t1_slots}: nr-mode2 allows up to {most} at {phy.spacing_khz} kHz")
        if mac.sensing_window_ms not in (100, 1100):
            raise SettingError(f"mac.sensing_window_ms = {mac.sensing_window_ms}: nr-mode2 allows 100 or 1100")
        if self.any_period:
            message = "nr-mode2 with any_period grants periods that no standard pool of 16 could list"
            warnings.warn(message, V2xWarning, stacklevel=2)
        if not self.preemption:
            warn_if_set(self, ["preemption_priority"], "without preemption")

    def uses_priority(self) -> bool:
        return self.preemption or self.thresholds_dbm is not None

    def pool_rri_ms(self, rri_ms: int) -> int:
        return rri_ms if self.any_period else super().pool_rri_ms(rri_ms)

    def counter_range(self, rri_ms: int) -> tuple[int, int]:
        scale = math.ceil(100 / max(20, rri_ms))  # TS 38.321 5.22.1.1
        return 5 * scale, 15 * scale

    def reevaluation_slots(self, slots_per_ms: int) -> int | None:
        return selection_delay_slots(slots_per_ms) if self.reevaluation else None

    def preemption_slots(self, slots_per_ms: int, priority: int) -> int | None:
        return selection_delay_slots(slots_per_ms) if self.preemption and priority > 1 else None
