"""The search for settings under which most of the paper's claims hold, and its check on other seeds."""

import json
from typing import Any

from tools.sections import print_markdown
from v2xstack import Scenario, Sweep, run_sweep
from v2xstack.reproduction.claims import CLAIM_DENSITIES, FIXED, SCHEMES, claims

SEARCH_SEED = 101
# What the paper leaves open. The search starts from the first values, a light channel. What the paper states stays:
# the bandwidth, power, threshold, range, road, beta and timing. A preset names one policy, so Ch-RRI has its defaults.
OPEN: dict[str, tuple[Any, ...]] = {
    "phy.packet_subchannels": (1, 2),
    "phy.in_band_emission": (False, True),
    "error_model.sinr_db": (3, 0, 6.4),
    "channel": ("winner-b1", "tr37885-highway"),
    "channel.shadowing_db": (3, 0),
    "channel.decorrelate_by": ("travel", "separation"),
    "phy.antenna_gain_dbi": (3, 0),
    "mac.threshold_reference": ("total", "per-re"),
    "mac.keep_probability": (0, 0.4),
    "app.generation": ("periodic", "just-in-time"),
    "rri.after_same": ("resume", "stay", "reverse"),
    "rri.local_age": ("now", "time-average", "since-reception"),
    "rri.sigma": (0.05, 0.01, 0.2),
    "rri.congestion_wins": (True, False),
}
_screened: dict[str, dict[str, Any]] = {}


def search() -> None:
    """docs/results.md: change one open setting at a time, and keep the change if more holds."""
    best = {key: values[0] for key, values in OPEN.items()}
    held = _held(best)
    rows, changes = [["Start", *_cells(held), ""]], [(key, value) for key in OPEN for value in OPEN[key]]
    tried = [best]
    while untried := [(key, value) for key, value in changes if best | {key: value} not in tried]:
        key, value = change = untried[0]
        changes.append(changes.pop(changes.index(change)))
        tried.append(settings := best | {key: value})
        found = _held(settings)
        if is_better := _score(found) > _score(held):
            best, held = settings, found
        rows.append([f"{key} = {value}", *_cells(found), "kept" * is_better])
    print_markdown(["Change", "Claims that hold", "Parts that hold", ""], rows, 2)
    print(best)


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
