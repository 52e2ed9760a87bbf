"""The preset `mode4-veins` against the Veins runs of Gonzalez-Martin et al.

They record a lost SCI as a loss of its own kind, and leave it out of the PDR that they plot. Here it is a loss on both
sides. Their runs' settings are not all known, so the limit is an allowance for that, plus the sampling error.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tools.validation.reference import Check, grouped, numbers, overlay, pdr_between, read_rows, runs, sampling_error
from v2xstack import Result
from v2xstack.figures.charts import chart, save

KEYS = ("density_veh_km", "rate_hz", "tx_power_dbm", "subchannels")
# Two subchannels of 12 PRBs, with the QPSK 0.5 curve of 3GPP R1-160284.
TWO_SUBCHANNELS = {
    "phy.subchannels": 2,
    "phy.subchannel_prbs": 12,
    "error_model.sinr_50_db": 3,
    "error_model.sinr_10_db": 5.9,
}
SEEDS = 5
ALLOWANCE = 0.03  # their own model is up to 0.025 from their simulation in all cases but one


def checks(reference: Path, out: Path) -> Iterator[Check]:
    """The mean gap over their 21 distances."""
    panels = {}
    for key, rows in grouped(read_rows(reference / "mode4" / "simulation.csv"), *KEYS).items():
        density, rate_hz, power_dbm, subchannels = map(int, key)
        settings = {"mobility.density_per_km": density, "rri": f"fixed:{1000 // rate_hz}", "phy.power_dbm": power_dbm}
        results = runs("mode4-veins", settings | (TWO_SUBCHANNELS if subchannels == 2 else {}), SEEDS)
        centres_m, plotted = numbers(rows, "distance_m"), np.array(numbers(rows, "pdr"))
        theirs, ours = plotted - numbers(rows, "loss_sci_not_in_pdr"), _curve(results, centres_m)
        sampling = sampling_error([_curve([result], centres_m).mean() for result in results], 1)
        name = f"{density} veh/km, {rate_hz} Hz, {power_dbm} dBm, {subchannels} subchannels"
        gap = np.abs(ours - theirs).mean()
        yield Check(name, f"{theirs.mean():.3f}", f"{ours.mean():.3f}", gap, ALLOWANCE + sampling, sampling)
        if subchannels == 2:
            gap = np.abs(ours - plotted).mean()
            yield Check("against the PDR that they plot", f"{plotted.mean():.3f}", f"{ours.mean():.3f}", gap, None)
        panels[name] = overlay("Veins, with its lost SCIs", centres_m, theirs.tolist(), ours.tolist())
    save(chart(panels, "distance_m", "pdr", kind="curves"), out / "mode4.png")


def _curve(results: Sequence[Result], centres_m: Sequence[float]) -> np.ndarray:
    """Their distances behave like the centres of 25 m bins."""
    return np.array([pdr_between(results, centre_m - 12.5, centre_m + 12.5) for centre_m in centres_m])
