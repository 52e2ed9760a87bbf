"""The preset `mode4-veins` against the Veins runs of Gonzalez-Martin et al."""

import statistics
from collections.abc import Iterator
from pathlib import Path

from tools.validation.reference import Check, read_rows
from v2xstack import Scenario, run_sweep
from v2xstack.figures.charts import COLOURS, Series, Style, chart, save

KEYS = ("density_veh_km", "rate_hz", "tx_power_dbm", "subchannels")
# Two subchannels of 12 PRBs, with the QPSK 0.5 curve of 3GPP R1-160284.
TWO_SUBCHANNELS = {
    "phy.subchannels": 2,
    "phy.subchannel_prbs": 12,
    "error_model.sinr_50_db": 3,
    "error_model.sinr_10_db": 5.9,
}
SEEDS = 2


def checks(reference: Path, out: Path) -> Iterator[Check]:
    """The mean gap in points over their 21 distances, which are taken as centres of 25 m bins."""
    published, panels = read_rows(reference / "mode4" / "simulation.csv"), {}
    for configuration in dict.fromkeys(tuple(int(row[key]) for key in KEYS) for row in published):
        density, rate_hz, power_dbm, subchannels = configuration
        rows = [row for row in published if tuple(int(row[key]) for key in KEYS) == configuration]
        theirs = {float(row["distance_m"]): float(row["pdr"]) for row in rows}
        settings = {"mobility.density_per_km": density, "rri": f"fixed:{1000 // rate_hz}", "phy.power_dbm": power_dbm}
        scenario = Scenario(settings | (TWO_SUBCHANNELS if subchannels == 2 else {}), preset="mode4-veins")
        bins = [row for run in run_sweep(scenario, {}, trials=SEEDS).results({}) for row in run["pdr_by_distance"]]
        ours = {}
        for centre_m in theirs:
            near = [row for row in bins if centre_m - 12.5 <= row["from_m"] < centre_m + 12.5]
            ours[centre_m] = sum(row["received"] for row in near) / sum(row["total"] for row in near)
        name = f"{density} veh/km, {rate_hz} Hz, {power_dbm} dBm, {subchannels} subchannels"
        gap = 100 * statistics.fmean(abs(ours[centre_m] - theirs[centre_m]) for centre_m in theirs)
        means = (f"{statistics.fmean(pdrs.values()):.3f}" for pdrs in (theirs, ours))
        yield Check(f"{name}: mean gap, points", *means, gap, 7 if (density, rate_hz) == (300, 20) else 3)
        # Their PDR leaves out packets whose control message was lost. Ours counts them as lost.
        net = {float(row["distance_m"]): float(row["pdr"]) - float(row["loss_sci_not_in_pdr"]) for row in rows}
        if subchannels == 2:
            gap = 100 * statistics.fmean(abs(ours[centre_m] - net[centre_m]) for centre_m in net)
            yield Check("the same, less their lost SCIs", f"{statistics.fmean(net.values()):.3f}", "", gap, 3)
        panels[name] = [
            Series(label, list(pdrs), list(pdrs.values()), style=style)
            for label, pdrs, style in (("Veins", theirs, Style(COLOURS[5], "x", "--")), ("v2xstack", ours, Style()))
        ]
    save(chart(panels, "distance_m", "pdr", kind="curves"), out / "mode4.png")
