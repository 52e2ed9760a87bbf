"""The paper's claims, each measured and given a computed verdict."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from v2xstack.experiments.plan import PANELS
from v2xstack.experiments.statistics import Estimate, mean_of
from v2xstack.experiments.sweep import Point, Sweep
from v2xstack.metrics.measures import Row
from v2xstack.reports.page import ALARMING, Table

FIXED = ("fixed:20", "fixed:50", "fixed:100")
SCHEMES = (*FIXED, "ch-rri", "aoi-rri")
AGES = ("aoi_ms", "peak_aoi_ms")
_ADAPTS_FROM_S = 5
_SETTLED_WITHIN = 0.1


class Claim(NamedTuple):
    """`measure` takes an AoI definition. Without a `band`, the claim is that its value is above 0."""

    number: int
    text: str
    paper: str
    measure: Callable[[str], Estimate]
    figure: float | None = None  # the size that the paper gives
    band: tuple[float, float] | None = None
    digits: int = 1

    def verdict(self, estimate: Estimate) -> str:
        low, high = estimate.low, estimate.high
        if low is None or high is None:
            return "undecided"
        least, most = self.band or (0, math.inf)
        if high < least or low > most:
            return ALARMING
        if low <= least or high > most:
            return "undecided"
        if self.figure is None or low <= self.figure <= high:
            return "holds"
        return "holds, by more" if low > self.figure else "holds, by less"


def claims_table(sweep: Sweep) -> Table:
    rows = []
    for claim in claims(sweep):
        cells = [(found.text(claim.digits), claim.verdict(found)) for found in map(claim.measure, AGES)]
        rows.append([str(claim.number), claim.text, claim.paper, *cells[0], *cells[1]])
    note = (
        "Ours with 95 % intervals, paired by seed, by time-averaged and by peak AoI. A claim holds if the whole "
        "interval agrees with it, does not hold if none of it does, and is undecided otherwise."
    )
    return Table(
        "The paper's claims", note, ["#", "Claim", "Paper", "Average AoI", "Verdict", "Peak AoI", "Verdict"], rows, 3
    )


def claims(sweep: Sweep) -> Iterator[Claim]:
    def gain(scheme: str, rivals: Sequence[str], density: int) -> Callable[[str], Estimate]:
        return functools.partial(_gain_percent, sweep, scheme, rivals, density)

    def level(scheme: str) -> Callable[[str], Estimate]:
        return lambda age: sweep.estimate(age, _at(scheme, 20))

    for density, percent in ((120, 19), (160, 16)):
        text = f"AoI-RRI beats the best fixed RRI at {density} veh/km (% less)"
        yield Claim(1, text, str(percent), gain("aoi-rri", FIXED, density), percent)
    for density, figure in ((120, 9.16), (160, 10.81)):
        text = f"AoI-RRI beats Ch-RRI at {density} veh/km (% less)"
        yield Claim(2, text, str(figure), gain("aoi-rri", ["ch-rri"], density), figure)
    yield Claim(3, "Ch-RRI beats AoI-RRI at 20 veh/km (% less)", "slightly", gain("ch-rri", ["aoi-rri"], 20))
    yield Claim(3, "Ch-RRI settles sooner at 20 veh/km (s sooner)", "yes", functools.partial(_settles_sooner_s, sweep))
    for density in PANELS:
        text = f"20 ms is the best fixed RRI at {density} veh/km (% less)"
        yield Claim(4, text, "yes", gain("fixed:20", FIXED[1:], density))
    for rival in FIXED[:2]:
        yield Claim(5, f"Ch-RRI beats {rival} at 160 veh/km (% less)", "yes", gain("ch-rri", [rival], 160))
    leads = [
        _difference(sweep, "pdr", "fixed:100", rival, at) for rival in SCHEMES for at in PANELS if rival != FIXED[2]
    ]
    yield Claim(6, "100 ms has the best PDR (its smallest lead)", "yes", lambda _: _least(leads), digits=3)
    lead = _difference(sweep, "pdr", "ch-rri", "aoi-rri", 160)
    yield Claim(6, "Ch-RRI's PDR is above AoI-RRI's at 160 veh/km", "yes", lambda _: lead, digits=3)
    wider = _least([_paired(sweep, _rri_deviation_ms, "aoi-rri", "ch-rri", density) for density in PANELS])
    yield Claim(7, "AoI-RRI's RRIs spread wider (least excess of deviation, ms)", "yes", lambda _: wider)
    yield Claim(7, "AoI grows with density (smallest step, ms)", "yes", functools.partial(_least_growth, sweep))
    growth = _least_growth(sweep, "tracking_error_m")
    yield Claim(7, "Tracking error grows with density (smallest step, m)", "yes", lambda _: growth, digits=2)
    yield Claim(8, "AoI at 50 ms and 20 veh/km (ms)", "70 ± 10 %", level("fixed:50"), band=(63, 77))
    for scheme, name in (("ch-rri", "Ch-RRI"), ("aoi-rri", "AoI-RRI")):
        yield Claim(8, f"AoI of {name} at 20 veh/km (ms)", "40 to 50", level(scheme), band=(40, 50))


def _at(scheme: str, density: int) -> Point:
    return {"rri": scheme, "density_per_km": density}


def _least(estimates: Sequence[Estimate]) -> Estimate:
    """The one that speaks most against being above 0."""
    refuting = [each for each in estimates if each.high is not None and each.high < 0]
    return min(refuting or estimates, key=lambda each: (each.value or 0) - (each.margin or 0))


def _gain_percent(sweep: Sweep, scheme: str, rivals: Sequence[str], density: int, age: str) -> Estimate:
    best = min(rivals, key=lambda rival: sweep.estimate(age, _at(rival, density)).value or math.inf)
    value, margin, trials = sweep.compare(age, _at(scheme, density), _at(best, density)).change
    return Estimate(value and -100 * value, margin and 100 * margin, trials)


def _difference(sweep: Sweep, metric: str, scheme: str, rival: str, density: int) -> Estimate:
    return sweep.compare(metric, _at(scheme, density), _at(rival, density)).difference


def _least_growth(sweep: Sweep, metric: str) -> Estimate:
    steps = [(_at(scheme, high), _at(scheme, low)) for scheme in SCHEMES for low, high in itertools.pairwise(PANELS)]
    return _least([sweep.compare(metric, *step).difference for step in steps])


def _paired(sweep: Sweep, measure: Callable[[Row], float], scheme: str, rival: str, density: int) -> Estimate:
    ours, theirs = (
        {run["seed"]: measure(run) for run in sweep.results(_at(name, density))} for name in (scheme, rival)
    )
    return mean_of([value - theirs[seed] for seed, value in ours.items() if seed in theirs])


def _rri_deviation_ms(run: Row) -> float:
    return math.sqrt(sum(row["share"] * (row["rri_ms"] - run["mean_rri_ms"]) ** 2 for row in run["rri_distribution"]))


def _settles_sooner_s(sweep: Sweep, age: str) -> Estimate:
    return _paired(sweep, functools.partial(settling_time_s, age=age), "aoi-rri", "ch-rri", 20)


def settling_time_s(run: Row, age: str) -> float:
    """From the start of adaptation until the mean over the next second first comes within 10 % of the final AoI."""
    times_s, ages_ms = np.array(run["over_time"]["to_s"]), np.array(run["over_time"][age], float)
    for start_s in times_s[times_s >= _ADAPTS_FROM_S]:
        window_ms = ages_ms[(times_s > start_s) & (times_s <= start_s + 1 + 1e-9)]
        if window_ms.size and abs(window_ms.mean() / run[age] - 1) <= _SETTLED_WITHIN:
            return float(start_s - _ADAPTS_FROM_S)
    return float(times_s[-1] - _ADAPTS_FROM_S)
