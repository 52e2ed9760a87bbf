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
_LOW, _HIGH = (20, 40), (120, 160)
CLAIM_DENSITIES = tuple(sorted({*PANELS, *_LOW}))
_ADAPTS_FROM_S = 5
_HELD_FROM_S = 3  # the first reservations, which were made on an empty channel, have ended
_ABOUT_70_MS = (63, 77)
_SETTLED_WITHIN = 0.1
_Cases = Callable[[str], Sequence[Estimate]]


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
        "interval agrees with it, does not hold if none of it does, and is undecided otherwise. "
        "The limits of claims 9 and 11, and the 10 % of claims 8 and 12, are ours."
    )
    return Table(
        "The paper's claims", note, ["#", "Claim", "Paper", "Average AoI", "Verdict", "Peak AoI", "Verdict"], rows, 3
    )


def verdicts(sweep: Sweep, age: str) -> dict[int, str]:
    """By number. A claim holds if all its parts do, whatever their size, and fails if any does."""
    parts: dict[int, set[str]] = {}
    for claim in claims(sweep):
        parts.setdefault(claim.number, set()).add(claim.verdict(claim.measure(age)))
    return {
        number: next((verdict for verdict in (ALARMING, "undecided") if verdict in found), "holds")
        for number, found in parts.items()
    }


def claims(sweep: Sweep) -> Iterator[Claim]:
    """The sweep needs SCHEMES at CLAIM_DENSITIES."""
    yield from _claims_of_performance(sweep)
    yield from _claims_of_behaviour(sweep)


def _claims_of_performance(sweep: Sweep) -> Iterator[Claim]:
    def gain(scheme: str, rivals: Sequence[str], density: int) -> Callable[[str], Estimate]:
        return functools.partial(gain_percent, sweep, scheme, rivals, density)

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
    yield Claim(8, "AoI at 50 ms and 20 veh/km (ms)", "70 ± 10 %", level("fixed:50"), band=_ABOUT_70_MS)
    for scheme, name in (("ch-rri", "Ch-RRI"), ("aoi-rri", "AoI-RRI")):
        yield Claim(8, f"AoI of {name} at 20 veh/km (ms)", "40 to 50", level(scheme), band=(40, 50))


def _claims_of_behaviour(sweep: Sweep) -> Iterator[Claim]:
    """The paper gives words here, and no figures. docs/results.md has the reason for each band."""

    def within(text: str, paper: str, band: tuple[float, float], cases: _Cases, digits: int = 1) -> Claim:
        return Claim(9, text, paper, lambda age: _worst(cases(age), band), band=band, digits=digits)

    def gaps(metric: str, densities: Sequence[int]) -> list[Estimate]:
        return [_difference(sweep, metric, "ch-rri", "aoi-rri", density) for density in densities]

    def over_runs(measure: Callable[[Row], float | None], density: int) -> Estimate:
        return mean_of([measure(run) for run in sweep.results(_at("aoi-rri", density))])

    def share(is_counted: Callable[[int], bool]) -> Callable[[str], Estimate]:
        return lambda _: over_runs(functools.partial(_rri_percent, is_counted=is_counted), 160)

    def held(density: int) -> Callable[[str], Estimate]:
        return lambda age: over_runs(functools.partial(_held_age_ms, age=age), density)

    def age_gaps(age: str) -> list[Estimate]:
        return [gain_percent(sweep, "ch-rri", ["aoi-rri"], density, age) for density in _LOW]

    rris = [sweep.estimate("mean_rri_ms", _at(scheme, at)) for scheme in ("ch-rri", "aoi-rri") for at in _LOW]
    yield within("Both choose small RRIs at 20 and 40 veh/km (largest, ms)", "up to 40", (0, 40), lambda _: rris)
    text = "Their RRIs are similar there (Ch-RRI's excess, ms)"
    yield within(text, "within 10", (-10, 10), lambda _: gaps("mean_rri_ms", _LOW))
    text = "Their PDRs are similar there (Ch-RRI's excess)"
    yield within(text, "within 0.05", (-0.05, 0.05), lambda _: gaps("pdr", _LOW), digits=3)
    yield within("Their ages are similar there (Ch-RRI's, % less)", "within 20", (-20, 20), age_gaps)
    text = "Ch-RRI's mean RRI is above AoI-RRI's at 120 and 160 veh/km (least excess, ms)"
    yield Claim(10, text, "yes", lambda _: _least(gaps("mean_rri_ms", _HIGH)))
    text = "AoI-RRI's RRIs skew towards 100 ms at 160 veh/km (% above 60 ms)"
    yield Claim(11, text, "over 50", share(lambda rri_ms: rri_ms > 60), band=(50, math.inf))
    text = "Many of them are lower (% under 80 ms)"
    yield Claim(11, text, "over 20", share(lambda rri_ms: rri_ms < 80), band=(20, math.inf))
    for density in PANELS:
        text = f"AoI while both hold 50 ms at {density} veh/km (ms)"
        yield Claim(12, text, "70 ± 10 %", held(density), band=_ABOUT_70_MS)


def _at(scheme: str, density: int) -> Point:
    return {"rri": scheme, "density_per_km": density}


def _least(estimates: Sequence[Estimate]) -> Estimate:
    """The one that speaks most against being above 0."""
    refuting = [each for each in estimates if each.high is not None and each.high < 0]
    return min(refuting or estimates, key=lambda each: (each.value or 0) - (each.margin or 0))


def _worst(estimates: Sequence[Estimate], band: tuple[float, float]) -> Estimate:
    """The one that speaks most against lying in the band."""
    middle, reach = (band[0] + band[1]) / 2, (band[1] - band[0]) / 2
    slack = [each._replace(value=reach - abs((each.value or 0) - middle)) for each in estimates]
    return estimates[slack.index(_least(slack))]


def gain_percent(sweep: Sweep, scheme: str, rivals: Sequence[str], density: int, age: str) -> Estimate:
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


def _rri_percent(run: Row, is_counted: Callable[[int], bool]) -> float:
    return 100 * math.fsum(row["share"] for row in run["rri_distribution"] if is_counted(row["rri_ms"]))


def _held_age_ms(run: Row, age: str) -> float | None:
    """Until adaptation starts, both adaptive policies give the same run."""
    series = zip(run["over_time"]["to_s"], run["over_time"][age], strict=True)
    return mean_of([age_ms for to_s, age_ms in series if _HELD_FROM_S < to_s <= _ADAPTS_FROM_S]).value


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
