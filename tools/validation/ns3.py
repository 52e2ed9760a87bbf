"""The preset `ns3` against NIST's ns-3 with NR sidelink: the mean of our seeds against the mean of theirs."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tools.validation.reference import (
    Check,
    Row,
    compared,
    compared_in_percent,
    grouped,
    numbers,
    overlay,
    pdr_by_bin,
    read_rows,
    runs,
)
from v2xmodels.selectors import NrMode2
from v2xstack import InputFileError
from v2xstack.figures.charts import chart, save

SEEDS = 20
PDR_LIMIT, AGE_LIMIT_PERCENT = 0.01, 5
VERSIONS = ("stock", "release", "patched", "separate")  # each mends more of ns-3 than the one before
# Its PSCCH has one subchannel and all the power, so it is 3.01 dB stronger than the data of a packet on two.
NARROW_SUBCHANNELS = {
    "phy.subchannel_prbs": 10,
    "phy.packet_subchannels": 2,
    "phy.sci_sinr_db": -3.55,
    "mac.threshold_dbm": -125.01,
}
_RUN_OUT_S = 0.25  # simulated after its statistics end


def version_of(row: Row) -> str:
    if (version := row["case"].partition("-")[0]) not in VERSIONS:
        raise InputFileError(f"the ns-3 case {row['case']!r} must start with one of {', '.join(VERSIONS)}")
    return version


def settings_of(row: Row) -> dict[str, Any]:
    """The changes to the preset for a row of summary.csv."""
    version, rri_ms, subchannels = version_of(row), int(row["rri_ms"]), int(row["subchannels"])
    settings = {
        "duration_s": float(row["simulated_s"]) - _RUN_OUT_S,
        "mobility.vehicles": row["vehicles"],
        "rri": f"fixed:{rri_ms}",
        "phy.subchannels": subchannels,
        "mac.announce_release": version != "stock",
    } | (NARROW_SUBCHANNELS if subchannels > 2 else {})
    if version in ("patched", "separate"):
        settings["mac.counter"] = NrMode2().counter_range(rri_ms)
    if int(row["transmissions"]) > 1:
        settings |= {"mac.transmissions": row["transmissions"], "app.delay_budget_ms": rri_ms - 1}
    if row["selection"] == "random":
        return settings | {"selector": "random", "mac.threshold_dbm": None}
    if row["selection"] != "sensing":
        raise InputFileError(
            f"the ns-3 case {row['case']!r} has the selection {row['selection']!r}, not sensing or random"
        )
    return settings | {"selector.periods_ms": rri_ms}


def checks(reference: Path, out: Path) -> Iterator[Check | str]:
    folder = reference / "ns3"
    summary, bins = (grouped(read_rows(folder / name), "case") for name in ("summary.csv", "pdr_by_distance.csv"))
    decoding = {"error_model": "bler-table", "error_model.path": str(folder / "bler.csv")}
    panels, speedups = {}, []
    for (case,), rows in summary.items():
        if int(rows[0]["transmissions"]) > 1 and version_of(rows[0]) != "separate":
            yield f"`{case}` is left out: only the version `separate` decodes each copy by itself, as we do."
            continue
        settings = settings_of(rows[0]) | decoding
        results = runs("ns3", settings, SEEDS)
        start_s = time.process_time()  # of a run that has nothing left to compile
        runs("ns3", settings, 1)
        speedups.append(statistics.fmean(numbers(rows, "cpu_s")) / (time.process_time() - start_s))
        yield compared(f"{case}: PDR", numbers(rows, "pdr"), [result.pdr for result in results], PDR_LIMIT)
        ages_ms = numbers(rows, "aoi_ms"), [result.aoi_ms for result in results]
        yield compared_in_percent(f"{case}: mean age in ms", *ages_ms, AGE_LIMIT_PERCENT)
        theirs = pdr_by_bin(bins.get((case,), ()))
        ours = pdr_by_bin(row for result in results for row in result.pdr_by_distance)
        centres_m = [from_m + 25 for from_m in theirs]
        panels[case] = overlay("ns-3", centres_m, list(theirs.values()), [ours.get(from_m) for from_m in theirs])
    if panels:
        yield f"Its recorded CPU time is {min(speedups):.0f} to {max(speedups):.0f} times ours on this machine."
        save(chart(panels, "distance_m", "pdr"), out / "ns3.png")
