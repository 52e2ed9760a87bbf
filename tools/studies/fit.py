"""The search for settings under which most of the paper's claims hold, and its check on other seeds."""

import json
from typing import Any, NamedTuple

from tools.sections import print_markdown
from tools.studies.paper import print_judged
from v2xstack import Scenario, Sweep, run_sweep
from v2xstack.reproduction.claims import CLAIM_DENSITIES, FIXED, SCHEMES, claims
from v2xstack.reproduction.placebo import PLACEBO, saved_percent

SEARCH_SEED, CHECK_SEED, CHECK_TRIALS = 101, 301, 5
# What the paper leaves open. What it states stays: the bandwidth, power, threshold, range, road, beta and timing.
# A preset names one policy, so Ch-RRI keeps its defaults.
OPEN: dict[str, tuple[Any, ...]] = {
    "phy.in_band_emission": (False, True),
    "error_model.sinr_db": (3, 0, 6.4),
    "channel": ("winner-b1", "tr37885-highway"),
    "channel.shadowing_db": (3, 0),
    "phy.antenna_gain_dbi": (3, 0),
    "mac.threshold_reference": ("total", "per-re"),
    "rri.after_same": ("resume", "stay", "reverse"),
    "rri.local_age": ("now", "time-average", "since-reception"),
    "rri.sigma": (0.05, 0.01, 0.2),
    "rri.congestion_wins": (True, False),
}
_FIRST = {key: values[0] for key, values in OPEN.items()} | {"channel.decorrelate_by": "travel"}
# The pool changes the load more than all the rest, so each has a search of its own.
STARTS = {
    "5 resources a slot": _FIRST | {"phy.packet_subchannels": 1, "error_model.sinr_db": 0, "channel.shadowing_db": 0},
    "2 resources a slot": _FIRST | {"phy.packet_subchannels": 2},
}
_screened: dict[str, dict[str, Any]] = {}


class Trial(NamedTuple):
    """One set of settings, judged by average age. One seed has no interval, so its value decides."""

    claims: list[int]  # those of which every part holds
    parts: int
    levels: list[str]

    def score(self) -> tuple[int, int]:
        return len(self.claims), self.parts

    def cells(self) -> list[object]:
        return [", ".join(map(str, self.claims)), self.parts, *self.levels]


def search() -> None:
    """docs/results.md: try each other value of each open setting once, and keep it if more holds."""
    for name, start in STARTS.items():
        settings, best = start, _try(start)
        rows = [["Start", *best.cells()]]
        for key, value in [(each, other) for each in OPEN for other in OPEN[each] if other != start[each]]:
            trial, change = _try(settings | {key: value}), f"`{key}={str(value).lower()}`"
            if trial.score() > best.score():
                settings, best, change = settings | {key: value}, trial, f"{change}, **kept**"
            rows.append([change, *trial.cells()])
        levels = ["fixed:20 at 160", "fixed:50 at 160", "AoI-RRI at 20"]
        print_markdown([name, "Claims that hold", "Parts", *levels], rows, 2)


def fitted() -> None:
    """docs/results.md: the preset paper-fitted, at full size and on seeds that the search did not see."""
    scenario = Scenario({"seed": CHECK_SEED}, preset="paper-fitted")
    sweep = run_sweep(scenario, {"rri": SCHEMES, "density_per_km": CLAIM_DENSITIES}, trials=CHECK_TRIALS)
    print_judged(sweep)


def fitted_placebo() -> None:
    """docs/results.md: what AoI-RRI's feedback is worth on those settings and seeds."""
    scenario = Scenario({"seed": CHECK_SEED}, preset="paper-fitted")
    rris = [f"{rri}after_same=resume" for rri in ("aoi-rri:", f"{PLACEBO},")]
    sweep = run_sweep(scenario, {"rri": rris, "density_per_km": CLAIM_DENSITIES}, trials=CHECK_TRIALS)
    print(f"AoI-RRI saves {saved_percent(sweep, *rris, CLAIM_DENSITIES).text()} % against its placebo")


def _try(settings: dict[str, Any]) -> Trial:
    scenario = Scenario({"seed": SEARCH_SEED, "rri": "aoi-rri"} | settings)
    runs = {(rri, density): _screen(scenario, rri, density) for rri in SCHEMES for density in CLAIM_DENSITIES}
    records = [
        {"point": {"rri": rri, "density_per_km": density}, "seed": SEARCH_SEED, "result": run}
        for (rri, density), run in runs.items()
    ]
    parts = list(claims(Sweep({"rri": SCHEMES, "density_per_km": CLAIM_DENSITIES}, records)))
    failed = [part for part in parts if not part.verdict(part.measure("aoi_ms")._replace(margin=0)).startswith("holds")]
    levels = [f"{runs[rri, 160]['aoi_ms']:.0f}" for rri in FIXED[:2]]
    levels.append("{aoi_ms:.0f} at {mean_rri_ms:.0f}".format_map(runs["aoi-rri", 20]))
    whole = {part.number for part in parts} - {part.number for part in failed}
    return Trial(sorted(whole), len(parts) - len(failed), levels)


def _screen(scenario: Scenario, rri: str, density: int) -> dict[str, Any]:
    """A coarse run: half the road where it is full, and 7 s for a fixed RRI, which has nothing to learn."""
    short = {"duration_s": 7, "warmup_s": 3} if rri in FIXED else {}
    road = {"mobility.density_per_km": density, "mobility.length_m": 1000 if density > 100 else 2000}
    scenario = scenario.with_settings({"rri": rri, **short, **road})
    if (key := json.dumps(scenario.to_dict())) not in _screened:
        (_screened[key],) = run_sweep(scenario, {}, trials=1, jobs=1).results({})
    return _screened[key]
