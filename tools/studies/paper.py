"""The paper's claims, and how they move with our readings and with the standard's procedure."""

import functools
import shutil

from tools.sections import print_markdown
from v2xstack import Scenario, Sweep, reproduce, run_sweep
from v2xstack.reproduction.claims import PANELS, SCHEMES, claims_table

TRIALS = 5
# Changes to all schemes, and SPECs that stand in for one.
READINGS = {
    "Ours": ({}, {}),
    "Per-RE threshold": ({"mac.threshold_reference": "per-re"}, {}),
    "1 resource a slot": ({"phy.subchannels": 2}, {}),
    "5 resources a slot": ({"phy.bandwidth_mhz": 20}, {}),
    "sigma 2 %": ({}, {"aoi-rri": "aoi-rri:sigma=0.02"}),
    "sigma 15 %": ({}, {"aoi-rri": "aoi-rri:sigma=0.15"}),
    "Delta 1 ms": ({}, {"ch-rri": "ch-rri:delta_ms=1"}),
    "Delta 20 ms": ({}, {"ch-rri": "ch-rri:delta_ms=20"}),
    "Shadowing by travel": ({"channel.decorrelate_by": "travel"}, {}),
}
_MARKS = {"holds": "Y", "holds, by more": "Y", "holds, by less": "Y", "undecided": "?", "does not hold": "N"}


def claims() -> None:
    """docs/results.md: the claims and the five schemes, from out/paper."""
    sweep = reproduce("out/paper", redo=True)
    table = claims_table(sweep)
    print_markdown(table.columns, table.rows, table.text_columns)
    digits = {"aoi_ms": 0, "peak_aoi_ms": 0, "pdr": 2, "mean_rri_ms": 0}

    def cell(rri: str, density: int) -> str:
        point = {"rri": rri, "density_per_km": density}
        return " / ".join(f"{sweep.estimate(metric, point).value:.{digits[metric]}f}" for metric in digits)

    print_markdown(["veh/km", *SCHEMES], [[density, *(cell(rri, density) for rri in SCHEMES)] for density in PANELS])
    shutil.copy("out/paper/figures/aoi_ms.png", "docs/figures/paper.png")


@functools.cache
def _scheme(spec: str, settings: tuple[tuple[str, object], ...]) -> Sweep:
    return run_sweep(Scenario(dict(settings) | {"rri": spec}), {"density_per_km": PANELS}, trials=TRIALS)


def _five_schemes(settings: dict[str, object], specs: dict[str, str]) -> Sweep:
    records = []
    for rri in SCHEMES:
        sweep = _scheme(specs.get(rri, rri), tuple(settings.items()))
        for density in PANELS:
            point = {"rri": rri, "density_per_km": density}
            records += [
                {"point": point, "seed": run["seed"], "result": run}
                for run in sweep.results({"density_per_km": density})
            ]
    return Sweep({"rri": SCHEMES, "density_per_km": PANELS}, records)


def readings() -> None:
    """docs/results.md: each verdict under other readings of the paper."""
    tables = [claims_table(_five_schemes(*changes)).rows for changes in READINGS.values()]
    rows = []
    for same_claim in zip(*tables, strict=True):
        number, text, *_ = same_claim[0]
        sizes = [f" {float(row[3].split()[0]):.0f}" if number in "12" else "" for row in same_claim]
        marks = [f"{_MARKS[row[4]]}{_MARKS[row[6]]}{size}" for row, size in zip(same_claim, sizes, strict=True)]
        rows.append([f"{number}. {text.partition(' (')[0]}", *marks])
    print_markdown(["Claim", *READINGS], rows)


def standard() -> None:
    """docs/results.md: the five schemes under nr-mode2 and the TR 37.885 channel."""
    rows = []
    for selector, channel in (
        ("nr-mode2", "winner-b1"),
        ("energy-sps", "tr37885-highway"),
        ("nr-mode2", "tr37885-highway"),
    ):
        sweep = _five_schemes({"selector": selector, "channel": channel}, {})
        for density in PANELS:
            ages = [sweep.estimate("aoi_ms", {"rri": rri, "density_per_km": density}) for rri in SCHEMES]
            rows.append(
                [
                    f"{selector}, {channel}",
                    density,
                    *(f"**{a.text(0)}**" if a is min(ages) else a.text(0) for a in ages),
                ]
            )
    print_markdown(["Selector and channel", "veh/km", *SCHEMES], rows)
