"""The preset `collision-channel` against the simulation of Rolich et al. (2024): mean age against persistence."""

import math
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tools.validation.reference import (
    Check,
    Row,
    compared_in_percent,
    grouped,
    numbers,
    overlay,
    read_rows,
    runs,
    without_wait_ms,
)
from v2xstack import InputFileError
from v2xstack.figures.charts import COLOURS, Series, Style, chart, save

SEEDS = 5
LIMIT_PERCENT = 5
_RRI_MS, _SLOTS_PER_RRI = 100, 200


def settings_of(row: Row) -> dict[str, Any]:
    """Collisions are the fewer and the longer, the longer a resource is held, so runs grow faster than that."""
    if int(row["resources"]) != _SLOTS_PER_RRI:
        raise InputFileError(f"the preset collision-channel has {_SLOTS_PER_RRI} resources, not {row['resources']}")
    counter, keep_probability = (int(row["counter_min"]), int(row["counter_max"])), float(row["keep_probability"])
    held_rris = statistics.fmean(counter) / (1 - keep_probability)
    warmup_rris, measured_rris = math.ceil(10 + 5 * held_rris), math.ceil(30 + 5 * held_rris**1.5)
    return {
        "warmup_s": warmup_rris * _RRI_MS / 1000,
        "duration_s": (warmup_rris + measured_rris) * _RRI_MS / 1000,
        "mobility.vehicles": row["nodes"],
        "mac.counter": counter,
        "mac.keep_probability": keep_probability,
    }


def checks(reference: Path, out: Path) -> Iterator[Check]:
    series, panels = grouped(read_rows(reference / "sps_age" / "points.csv"), "counter_min", "counter_max"), {}
    for (low, high), rows in series.items():
        title, ages, successes = f"Counter {low}" + f" to {high}" * (high != low), [], []
        for row in rows:
            results = runs("collision-channel", settings_of(row), SEEDS)
            name = f"{title.lower()}, P = {row['keep_probability']}"
            ages.append([without_wait_ms(result) / _RRI_MS for result in results])
            yield _point(f"{name}: mean age in RRIs", row["sim_aoi_rri"], ages[-1])
            successes.append(_point(f"{name}: the worst success", row["sim_success"], [run.pdr for run in results]))
        yield max(successes, key=lambda check: abs(check.gap))
        keeps, theirs, ours = numbers(rows, "keep_probability"), numbers(rows, "sim_aoi_rri"), np.mean(ages, axis=1)
        # Chance may explain one point, but not a bias of all.
        yield Check(
            f"{title.lower()}: mean gap of the ages in %", "", "", 100 * np.mean(ours / theirs - 1), LIMIT_PERCENT
        )
        panels[title] = [
            Series("Their closed form", keeps, numbers(rows, "model_aoi_rri"), style=Style(COLOURS[7], "", ":")),
            *overlay("Their simulation", keeps, theirs, ours.tolist()),
        ]
    save(chart(panels, "Keep probability", "Mean age (RRIs)"), out / "sps_age.png")


def _point(name: str, theirs: str, ours: list[float]) -> Check:
    """Their curves are smooth, so their runs were long, and the sampling error is ours alone."""
    return compared_in_percent(name, [float(theirs)], ours, LIMIT_PERCENT, their_runs=math.inf)
