"""Release 17's selectors for a UE that saves power (TS 38.214 8.1.4, TS 38.321 5.22.1.1)."""

from typing import ClassVar, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.selectors.nr import NrMode2
from v2xstack import (
    Candidates,
    MacSettings,
    PhySettings,
    Request,
    SettingError,
    selection_delay_slots,
    setting,
    warn_if_set,
)


class _Plan(NamedTuple):
    slots: range  # the candidates
    awake_from: int


@attrs.define(kw_only=True)
class PartialSensing(NrMode2):
    """Partial sensing: a few candidate slots, and listening only in the slots that could announce them."""

    sleeps: ClassVar[bool] = True

    candidate_slots: int = setting(16, "Y: the first slots of the selection window", minimum=1, maximum=32)
    contiguous_slots: int = setting(31, "M: it listens from this far before the first of them", minimum=0, maximum=31)
    sensed_periods_ms: tuple[int, ...] | None = setting(None, "It listens a period before each; none: all the pool's")

    _plans: list[_Plan] = attrs.field(init=False, factory=list)  # of the selections whose slots are still to come
    _monitored: set[int] = attrs.field(init=False, factory=set)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not set(self.sensed_periods_ms or ()) <= set(self.periods_ms) - {0}:
            raise SettingError(f"sensed_periods_ms = {list(self.sensed_periods_ms or ())}: must be among periods_ms")

    def candidates(self, request: Request) -> Candidates:
        window = range(request.first_slot, request.first_slot + request.shape[0])
        plan = self._plan(request, window)
        slots = range(max(window.start, plan.slots.start), min(window.stop, plan.slots.stop))
        self._listen(request, slots, plan.awake_from)
        rows, phy = slice(slots.start - window.start, slots.stop - window.start), request.sensing.phy
        lead_slots = request.mac.t1_slots or 1
        part = {"first_slot": slots.start, "shape": (len(slots), request.shape[1])}
        window_ms = (phy.pool.physical(slots[-1]) - phy.pool.physical(slots.start) + lead_slots) / phy.slots_per_ms
        found = super().candidates(request._replace(**part, window_ms=window_ms))
        allowed, preempted = np.zeros((2, *request.shape), bool)
        allowed[rows], preempted[rows] = found.allowed, found.preempted
        return Candidates(allowed, found.threshold_dbm, preempted)

    def known_scis(self, request: Request, blind_slots: int) -> NDArray[np.void]:
        scis = super().known_scis(request, blind_slots)
        monitored: NDArray[np.void] = scis[np.isin(scis["slot"], list(self._monitored))]
        return monitored

    def _plan(self, request: Request, window: range) -> _Plan:
        """Periodic traffic knows when its packet comes, and has listened ahead. Other traffic starts to listen now.

        Its candidates then lie after the contiguous part, as far as the delay budget allows, and the choice among
        them is made by re-evaluation.
        """
        now, checked = request.sensing.now_slot, request.checked_slot
        self._plans = [plan for plan in self._plans if plan.slots.stop > window.start]
        # A re-evaluation has what is left of the candidates of its selection.
        for plan in (plan for plan in self._plans if checked in plan.slots and plan.slots.start < window.stop):
            return plan
        latest = max(window.start, window.stop - self.candidate_slots)
        is_prepared = request.rri_ms > 0 or checked is not None
        first = window.start if is_prepared else min(max(window.start, now + self.contiguous_slots), latest)
        self._plans.insert(0, _Plan(range(first, first + self.candidate_slots), 0 if request.rri_ms else now))
        return self._plans[0]

    def _listen(self, request: Request, slots: range, awake_from: int) -> None:
        sensing, phy = request.sensing, request.sensing.phy
        processing_slots = self.blind_slots(phy) + selection_delay_slots(phy.slots_per_ms)
        end = phy.pool.logical(phy.pool.physical(slots.start) - processing_slots + 1)
        wanted = set(range(slots.start - self.contiguous_slots, end))
        for period_ms in (self.sensed_periods_ms or self.periods_ms) if request.rri_ms else ():
            if period := phy.logical_period(period_ms):
                wanted.update(slot - max(1, (slot - end) // period + 1) * period for slot in slots)
        oldest = max(sensing.logical_slot(-(request.mac.sensing_window_ms or 100) * phy.slots_per_ms), 0)
        wanted = {slot for slot in wanted if slot >= max(oldest, awake_from)}
        sensing.count_listening(len(wanted - self._monitored - set(sensing.own_slots().tolist())))
        self._monitored = wanted.union(slot for slot in self._monitored if slot >= oldest)


@attrs.define(kw_only=True)
class NrRandom(NrMode2):
    """Random selection: the pool's periods and the standard's counter, without any sensing."""

    uses_scis: ClassVar[bool] = False
    sleeps: ClassVar[bool] = True

    def candidates(self, request: Request) -> Candidates:
        return Candidates(np.ones(request.shape, bool))

    def check(self, phy: PhySettings, mac: MacSettings) -> None:
        of_sensing = ("rsrp", "thresholds_dbm", "reevaluation", "preemption", "sensing_delay_slots")
        warn_if_set(self, of_sensing, "without sensing")
        super().check(phy, mac)

    def reevaluation_slots(self, slots_per_ms: int) -> None:
        return None

    def preemption_slots(self, slots_per_ms: int, priority: int) -> None:
        return None
