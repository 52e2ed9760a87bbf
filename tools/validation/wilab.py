"""The preset `wilab` against WiLabV2Xsim 6.2."""

import collections
import statistics
from collections.abc import Iterator
from pathlib import Path

from tools.validation.reference import Check, read_rows
from v2xstack import Scenario, run_sweep
from v2xstack.figures.charts import COLOURS, Series, Style, chart, save

CASES = {"base": {}, "thr110": {"mac.threshold_dbm": -110}, "shadow3": {"channel.shadowing_db": 3}}
SEEDS = 5


def checks(reference: Path, out: Path) -> Iterator[Check]:
    """Our mean of five seeds against each of their rows, and against their pooled distance bins."""
    summary, bins = (read_rows(reference / "wilab" / name) for name in ("nr_summary.csv", "nr_prr_vs_distance.csv"))
    panels = {}
    for case, density in dict.fromkeys((row["case"], row["density_veh_km"]) for row in summary):
        rows, their_bins = (
            [r for r in table if (r["case"], r["density_veh_km"]) == (case, density)] for table in (summary, bins)
        )
        settings = {**CASES[case], "mobility.density_per_km": density, "duration_s": rows[0]["t_to_s"]}
        sweep, name = run_sweep(Scenario(settings, preset="wilab"), {}, trials=SEEDS), f"{case}, {density} veh/km"
        pdr, peak_ms = (sweep.estimate(metric, {}).value for metric in ("pdr", "peak_aoi_ms"))
        for row in rows:
            theirs = float(row["prr_300m"])
            yield Check(f"{name}, their seed {row['seed']}: PDR", f"{theirs:.3f}", f"{pdr:.3f}", pdr - theirs, 0.02)
        if density == "20":  # with 40 vehicles, a mean of five seeds is itself uncertain by 0.015
            many = run_sweep(Scenario(settings, preset="wilab"), {}, trials=100).estimate("pdr", {}).value
            theirs = max((float(row["prr_300m"]) for row in rows), key=lambda prr: abs(many - prr))
            yield Check(f"{name}: PDR over 100 seeds", f"{theirs:.3f}", f"{many:.3f}", many - theirs, 0.02)
        worst_ms = max((float(row["data_age_mean_ms"]) for row in rows), key=lambda theirs_ms: abs(peak_ms - theirs_ms))
        yield Check(f"{name}: peak AoI, relative", f"{worst_ms:.1f}", f"{peak_ms:.1f}", peak_ms / worst_ms - 1, 0.05)
        theirs = _pooled((float(row["d_lo_m"]), int(row["received"]), int(row["total"])) for row in their_bins)
        ours = _pooled(
            (b["from_m"], b["received"], b["total"]) for run in sweep.results({}) for b in run["pdr_by_distance"]
        )
        gap = statistics.fmean(abs(ours[from_m] - theirs[from_m]) for from_m in theirs)
        yield Check(f"{name}: mean gap of the bins", "", "", gap, 0.03)
        panels[name] = [
            Series(label, [from_m + 5 for from_m in theirs], [pdrs[from_m] for from_m in theirs], style=style)
            for label, pdrs, style in (
                ("WiLabV2Xsim", theirs, Style(COLOURS[5], "x", "--")),
                ("v2xstack", ours, Style()),
            )
        ]
    save(chart(panels, "distance_m", "pdr", kind="curves"), out / "wilab.png")


def _pooled(counts: Iterator[tuple[float, int, int]]) -> dict[float, float]:
    received, total = collections.Counter[float](), collections.Counter[float]()
    for from_m, its_received, its_total in counts:
        received[from_m] += its_received
        total[from_m] += its_total
    return {from_m: received[from_m] / total[from_m] for from_m in total if total[from_m]}
