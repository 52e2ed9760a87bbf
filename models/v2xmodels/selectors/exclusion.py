"""The candidate set of TS 38.214 8.1.4, as a pure function. All slots are logical slots."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from v2xmodels.selectors.threshold import STEP, needed_count
from v2xstack import compiled

Integers = NDArray[np.int64]


class Window(NamedTuple):
    """The selection window (step 1), and the reservation that is wanted in it."""

    now: int  # n'
    first_slot: int
    slots: int
    starts: int  # starting subchannels, `stride` apart
    stride: int
    width: int  # L
    period: int  # P'_tx; 0 for none
    repeats: int  # C_resel
    scale_ms: float  # T_scal
    min_share: float  # X


class CandidateSet(NamedTuple):
    allowed: NDArray[np.bool_]  # S_A, as (slot, start)
    steps: int  # of 3 dB
    preempted: NDArray[np.bool_]


def candidate_set(
    window: Window,
    scis: NDArray[np.void],
    periods: Integers,
    margins: NDArray[np.float64],
    unmonitored: Integers,
    pool_periods: Integers,
    preempting_below: int,
) -> CandidateSet:
    """Steps 4 to 7.

    `scis` are those of the sensing window (step 2), as `Sensing.scis` gives them. For each, `periods` has its
    logical period and `margins` its RSRP over its threshold (step 3), linear. `pool_periods` has a row of
    (ms, logical slots) for each period that the pool allows. Priority values under `preempting_below` pre-empt.
    """
    # Named tuples are slow to pass into compiled code, and new arrays to get out of it.
    marks = np.empty((2, window.slots, window.starts), bool)
    steps = _steps(tuple(window), scis, periods, margins, unmonitored, pool_periods, preempting_below, marks)
    return CandidateSet(marks[0], steps, marks[1])


@compiled
def _steps(
    window_fields: tuple[Any, ...],
    scis: NDArray[np.void],
    periods: Integers,
    margins: NDArray[np.float64],
    unmonitored: Integers,
    pool_periods: Integers,
    preempting_below: int,
    marks: NDArray[np.bool_],
) -> int:
    window = Window(*window_fields)
    strongest = np.zeros((window.slots, window.starts))
    for slot in unmonitored:
        for row in range(len(pool_periods)):
            period_ms, period = pool_periods[row, 0], pool_periods[row, 1]
            if slot + period >= window.now:
                _exclude(
                    window,
                    strongest,
                    np.inf,
                    slot,
                    slot,
                    period_ms,
                    period,
                    0,
                    window.starts * window.stride + window.width,
                )
    needed = needed_count(strongest.size, window.min_share)
    if _count_up_to(strongest, 0.0) < needed:  # step 5a
        strongest[:] = 0

    urgent = np.zeros_like(strongest)
    for index in range(scis.size):
        if margins[index] > 1 and _reaches_ahead(window, scis[index], periods[index]):
            _exclude_announced(window, strongest, margins[index], scis[index], periods[index])
            if scis[index]["priority"] < preempting_below:
                _exclude_announced(window, urgent, margins[index], scis[index], periods[index])

    steps, limit = 0, 1.0
    while _count_up_to(strongest, limit) < needed:  # step 7
        steps, limit = steps + 1, limit * STEP
    for row in range(window.slots):
        for start in range(window.starts):
            marks[0, row, start], marks[1, row, start] = strongest[row, start] <= limit, urgent[row, start] > limit
    return steps


@compiled
def _reaches_ahead(window: Window, sci: np.void, period: int) -> bool:
    """False for an SCI that is over a period old, so has Q = 1, and whose resources are all past."""
    return int(sci["slot"]) + max(int(sci["next_gap"]), int(sci["after_gap"])) + period >= window.now


@compiled
def _exclude_announced(
    window: Window, strongest: NDArray[np.float64], margin: float, sci: np.void, period: int
) -> None:
    """Step 6 for an SCI's own resource and its retransmissions."""
    slot, period_ms, width = int(sci["slot"]), int(sci["period_ms"]), int(sci["width"])
    _exclude(window, strongest, margin, slot, slot, period_ms, period, int(sci["subchannel"]), width)
    for gap, subchannel in ((sci["next_gap"], sci["next_subchannel"]), (sci["after_gap"], sci["after_subchannel"])):
        if gap:
            _exclude(window, strongest, margin, slot, slot + int(gap), period_ms, period, int(subchannel), width)


@compiled
def _exclude(
    window: Window,
    strongest: NDArray[np.float64],
    margin: float,
    heard_slot: int,
    slot: int,
    period_ms: int,
    period: int,
    subchannel: int,
    width: int,
) -> None:
    """Step 6c: raise `strongest` to `margin` for the candidates that one announced resource would hit."""
    projections = int(period > 0)  # Q
    if 0 < period_ms < window.scale_ms and window.now - heard_slot <= period:
        projections = int(np.ceil(window.scale_ms / period_ms))
    for q in range(projections + 1):
        ahead = slot + q * period - window.first_slot
        if ahead < 0:
            continue
        # The first own repetition j whose candidate lies in the window.
        j = max(0, -((window.slots - 1 - ahead) // window.period)) if window.period else 0
        while j < window.repeats and 0 <= ahead - j * window.period < window.slots:
            row = strongest[ahead - j * window.period]
            for start in range(window.starts):
                if subchannel - window.width < start * window.stride < subchannel + width:
                    row[start] = max(row[start], margin)
            j += 1


@compiled
def _count_up_to(strongest: NDArray[np.float64], limit: float) -> int:
    count = 0
    for margin in strongest.flat:
        count += int(margin <= limit)
    return count
