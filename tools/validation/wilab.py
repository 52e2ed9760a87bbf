"""The preset `wilab` against WiLabV2Xsim 6.2.

All its settings are known, so the PDRs may differ by their sampling error and no more.
"""

import statistics
from collections.abc import Iterator
from pathlib import Path

from tools.validation.reference import (
    Check,
    compared,
    compared_in_percent,
    grouped,
    numbers,
    overlay,
    pdr_by_bin,
    read_rows,
    runs,
)
from v2xstack.figures.charts import chart, save

CASES = {"base": {}, "thr110": {"mac.threshold_dbm": -110}, "shadow3": {"channel.shadowing_db": 3}}
PEAK_AGE_LIMIT_PERCENT, BIN_LIMIT = 5, 0.03


def seeds_for(density_per_km: int) -> int:
    """Few vehicles are cheap, and vary much."""
    return max(10, 2400 // density_per_km)


def checks(reference: Path, out: Path) -> Iterator[Check]:
    summary, bins = (
        grouped(read_rows(reference / "wilab" / name), "case", "density_veh_km")
        for name in ("nr_summary.csv", "nr_prr_vs_distance.csv")
    )
    panels = {}
    for (case, density), rows in summary.items():
        settings = {**CASES[case], "mobility.density_per_km": density, "duration_s": rows[0]["t_to_s"]}
        results, name = runs("wilab", settings, seeds_for(int(density))), f"{case}, {density} veh/km"
        pdr = compared(f"{name}: PDR", numbers(rows, "prr_300m"), [result.pdr for result in results], None)
        yield pdr._replace(limit=pdr.sampling)
        peaks_ms = numbers(rows, "data_age_mean_ms"), [result.peak_aoi_ms for result in results]
        yield compared_in_percent(f"{name}: peak age in ms", *peaks_ms, PEAK_AGE_LIMIT_PERCENT)
        theirs = pdr_by_bin(bins[case, density], "d_lo_m")
        ours = pdr_by_bin(row for result in results for row in result.pdr_by_distance)
        gap = statistics.fmean(abs(ours[from_m] - theirs[from_m]) for from_m in theirs)
        yield Check(f"{name}: mean gap of the bins", "", "", gap, BIN_LIMIT)
        centres_m = [from_m + 5 for from_m in theirs]
        panels[name] = overlay("WiLabV2Xsim", centres_m, list(theirs.values()), [ours[from_m] for from_m in theirs])
    save(chart(panels, "distance_m", "pdr", kind="curves"), out / "wilab.png")
