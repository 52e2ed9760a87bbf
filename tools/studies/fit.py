"""The search for settings under which most of the paper's claims hold, and its check on other seeds."""

import json
from typing import Any

from tools.sections import print_markdown
from tools.studies.paper import print_judged
from v2xstack import Scenario, Sweep, run_sweep
from v2xstack.reproduction.claims import CLAIM_DENSITIES, FIXED, SCHEMES, claims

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


def search() -> None:
    """docs/results.md: try each other value of each open setting once, and keep it if more holds."""
    for name, start in STARTS.items():
        best, held = start, _held(start)
        rows = [["Start", *_cells(held), ""]]
        for key, value in [(each, other) for each in OPEN for other in OPEN[each] if other != start[each]]:
            found = _held(best | {key: value})
            if is_better := _score(found) > _score(held):
                best, held = best | {key: value}, found
            rows.append([f"`{key}={str(value).lower()}`", *_cells(found), "kept" * is_better])
        print_markdown([name, "Claims that hold", "Parts that hold", ""], rows, 2)
        print(best, end="\n\n")


def fitted() -> None:
    """docs/results.md: the preset paper-fitted, at full size and on seeds that the search did not see."""
    scenario = Scenario({"seed": CHECK_SEED}, preset="paper-fitted")
    print_judged(run_sweep(scenario, {"rri": SCHEMES, "density_per_km": CLAIM_DENSITIES}, trials=CHECK_TRIALS))


def _held(settings: dict[str, Any]) -> list[tuple[int, bool]]:
    """Each part of each claim, by average age. One seed has no interval, so its value decides."""
    scenario = Scenario({"seed": SEARCH_SEED, "rri": "aoi-rri"} | settings)
    records = [
        {
            "point": {"rri": rri, "density_per_km": density},
            "seed": SEARCH_SEED,
            "result": _screen(scenario, rri, density),
        }
        for rri in SCHEMES
        for density in CLAIM_DENSITIES
    ]
    return [
        (claim.number, claim.verdict(claim.measure("aoi_ms")._replace(margin=0)).startswith("holds"))
        for claim in claims(Sweep({"rri": SCHEMES, "density_per_km": CLAIM_DENSITIES}, records))
    ]


def _screen(scenario: Scenario, rri: str, density: int) -> dict[str, Any]:
    """A coarse run: half the road where it is full, and 7 s for a fixed RRI, which has nothing to learn."""
    short = {"duration_s": 7, "warmup_s": 3} if rri in FIXED else {}
    road = {"mobility.density_per_km": density, "mobility.length_m": 1000 if density > 100 else 2000}
    scenario = scenario.with_settings({"rri": rri, **short, **road})
    if (key := json.dumps(scenario.to_dict())) not in _screened:
        (_screened[key],) = run_sweep(scenario, {}, trials=1, jobs=1).results({})
    return _screened[key]


def _whole(held: list[tuple[int, bool]]) -> list[int]:
    return sorted({number for number, _ in held} - {number for number, holds in held if not holds})


def _score(held: list[tuple[int, bool]]) -> tuple[int, int]:
    return len(_whole(held)), sum(holds for _, holds in held)


def _cells(held: list[tuple[int, bool]]) -> list[str]:
    return [", ".join(map(str, _whole(held))), f"{_score(held)[1]} of {len(held)}"]
