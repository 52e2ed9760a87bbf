"""The paper's claims, and how they move with our readings and with the standard's procedure."""

from collections.abc import Mapping, Sequence

from tools.sections import print_markdown
from v2xstack import Scenario, Sweep, run_sweep
from v2xstack.experiments.plan import PANELS
from v2xstack.reproduction.claims import AGES, CLAIM_DENSITIES, FIXED, SCHEMES, claims_table, gain_percent, verdicts
from v2xstack.reproduction.placebo import PLACEBO, placebo_table, saved_percent

_KINDS = ("holds", "undecided", "does not hold")
AOI_RRI_READINGS = (
    "",
    "local_age=since-reception",
    "local_age=time-average",
    "sigma_ms=5",
    "after_same=reverse",
    "after_same=resume",
    "local_age=time-average,after_same=resume",
    "congestion_wins=false",
)
RESTARTING_CH_RRI = "ch-rri:restart=true"
# Changes to all schemes, and a parameter of Ch-RRI.
READINGS: dict[str, tuple[dict[str, object], str]] = {
    "None": ({}, ""),
    "Per-RE threshold": ({"mac.threshold_reference": "per-re"}, ""),
    "1 resource a slot": ({"phy.subchannels": 2}, ""),
    "5 resources a slot": ({"phy.bandwidth_mhz": 20}, ""),
    "Delta 1 ms": ({}, ":delta_ms=1"),
    "Delta 20 ms": ({}, ":delta_ms=20"),
    "Ch-RRI restarts": ({}, ":restart=true"),
    "Shadowing by travel": ({"channel.decorrelate_by": "travel"}, ""),
}


def claims() -> None:
    """docs/results.md: the claims, the schemes and the placebo, from the runs of reproduce that they need."""
    sweep = _sweep({}, [*SCHEMES, PLACEBO], CLAIM_DENSITIES, trials=10)
    print_judged(sweep)
    table = placebo_table(sweep, CLAIM_DENSITIES)
    print_markdown(table.columns, table.rows)
    sweep.plot("aoi_ms", "docs/figures/paper.png", force=True)


def print_judged(sweep: Sweep) -> None:
    digits = {"aoi_ms": 0, "peak_aoi_ms": 0, "pdr": 2, "mean_rri_ms": 0}

    def cell(rri: str, density: int) -> str:
        return " / ".join(f"{sweep.estimate(name, _at(rri, density)).value:.{digits[name]}f}" for name in digits)

    print_markdown(["veh/km", *SCHEMES], [[at, *(cell(rri, at) for rri in SCHEMES)] for at in CLAIM_DENSITIES])
    rows = [
        [name, *(", ".join(str(number) for number in found if found[number] == kind) for kind in _KINDS)]
        for name, age in zip(("Average", "Peak"), AGES, strict=True)
        for found in [verdicts(sweep, age)]
    ]
    print_markdown(["Age", "Hold", "Undecided", "Do not hold"], rows, 4)
    table = claims_table(sweep)
    print_markdown(table.columns, table.rows, table.text_columns)


def feedback() -> None:
    """docs/results.md: each reading of AoI-RRI against its own placebo."""
    rows, densities = [], (20, 160)
    for reading in AOI_RRI_READINGS:
        real, placebo = f"aoi-rri:{reading}".rstrip(":"), f"{PLACEBO},{reading}".rstrip(",")
        sweep = _sweep({}, [real, placebo], densities, trials=3)
        cells = [[_level(sweep, real, at), saved_percent(sweep, real, placebo, [at]).text()] for at in densities]
        rows.append([f"`{reading}`" if reading else "The default", *cells[0], *cells[1]])
    deaf = "aoi-rri:sigma=1000"
    sweep = _sweep({}, [deaf], densities, trials=3)
    rows.append(["Congestion rule alone: `sigma=1000`", _level(sweep, deaf, 20), "", _level(sweep, deaf, 160), ""])
    print_markdown(["Reading", "20 veh/km", "Saved %", "160 veh/km", "Saved %"], rows)


def readings() -> None:
    """docs/results.md: the gains of claims 1 and 2 under other settings."""
    rows = []
    for name, (settings, parameter) in READINGS.items():
        sweep = _sweep(settings, [*FIXED, "ch-rri" + parameter, "aoi-rri"], (120, 160), trials=5)
        gains = [
            gain_percent(sweep, "aoi-rri", rivals, density, "aoi_ms")
            for rivals in (FIXED, ["ch-rri" + parameter])
            for density in (120, 160)
        ]
        rows.append([name, *(f"{gain.value:.0f}" + " ?" * (gain.low <= 0 <= gain.high) for gain in gains)])
    print_markdown(["Change", "Best fixed, 120 veh/km", "160", "Ch-RRI, 120 veh/km", "160"], rows)


def standard() -> None:
    """docs/results.md: the five schemes under the TR 37.885 channel and nr-mode2."""
    rows, rris = [], [*SCHEMES[:-1], RESTARTING_CH_RRI, SCHEMES[-1]]
    cases = [("energy-sps", "tr37885-highway"), ("nr-mode2", "winner-b1"), ("nr-mode2", "tr37885-highway")]
    for selector, channel in cases:
        sweep = _sweep({"selector": selector, "channel": channel}, rris, PANELS, trials=5)
        for density in PANELS:
            ages = [sweep.estimate("aoi_ms", _at(rri, density)) for rri in rris]
            cells = [f"**{age.text(0)}**" if age is min(ages) else age.text(0) for age in ages]
            rows.append([f"{selector}, {channel}", density, *cells])
    print_markdown(["Selector and channel", "veh/km", *rris], rows)


def _sweep(settings: Mapping[str, object], rris: Sequence[str], densities: Sequence[int], trials: int) -> Sweep:
    return run_sweep(Scenario(settings), {"rri": rris, "density_per_km": densities}, trials=trials)


def _at(rri: str, density: int) -> dict[str, object]:
    return {"rri": rri, "density_per_km": density}


def _level(sweep: Sweep, rri: str, density: int) -> str:
    age_ms, rri_ms = (sweep.estimate(metric, _at(rri, density)).value for metric in ("aoi_ms", "mean_rri_ms"))
    return f"{age_ms:.0f} at {rri_ms:.0f}"
