"""The preset `morev2x` against the MoReV2X runs of Rolich et al. (2026): PRR and age against persistence.

They do not say how they average the age over links, so its shape is judged and not its level: the persistences must
rank alike, and our best must be nearly their best.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import spearmanr

from tools.validation.reference import (
    Check,
    Row,
    compared,
    grouped,
    numbers,
    overlay,
    pdr_between,
    read_rows,
    runs,
    without_wait_ms,
)
from v2xstack import Result
from v2xstack.figures.charts import chart, save

# Of their 17. Above these their PRR is flat, and their age is noisy.
KEEP_PROBABILITIES = (0, 0.3, 0.6, 0.8, 0.9, 0.95, 0.975)
PRR_LIMIT, RANK_LIMIT, BEST_AGE_LIMIT_PERCENT = 0.04, 0.2, 5
# The SINR that loses half the blocks, fitted to their loss on noise alone, by subcarrier spacing.
SINR_50_DB = {15: 9.5, 30: 9.9, 60: 9.6}
_SPREAD_DB = 0.7  # from there to a tenth


def settings_of(rri_ms: int, spacing_khz: int, keep_probability: float) -> dict[str, Any]:
    held_s = rri_ms / 1000 / (1 - keep_probability)
    warmup_s = math.ceil(0.5 + 4 * held_s)
    return {
        "warmup_s": warmup_s,
        "duration_s": warmup_s + math.ceil(max(2, 10 * held_s)),
        "rri": f"fixed:{rri_ms}",
        "selector.periods_ms": rri_ms,
        "app.delay_budget_ms": rri_ms - 15 / spacing_khz,
        "phy.spacing_khz": spacing_khz,
        "phy.busy_threshold_dbm": -92.3,
        "error_model.sinr_50_db": SINR_50_DB[spacing_khz],
        "error_model.sinr_10_db": SINR_50_DB[spacing_khz] + _SPREAD_DB,
        "mac.keep_probability": keep_probability,
    }


def checks(reference: Path, out: Path) -> Iterator[Check]:
    """One seed for each point: it has 700 vehicles."""
    published = read_rows(reference / "morev2x" / "simulation.csv")
    published = [row for row in published if float(row["keep_probability"]) in KEEP_PROBABILITIES]
    prr_panels, age_panels = {}, {}
    for (rri_ms, spacing_khz), rows in grouped(published, "rri_ms", "spacing_khz").items():
        name, bands = f"{rri_ms} ms, {spacing_khz} kHz", grouped(rows, "from_m", "to_m")
        near = bands["0", "250"]
        held = numbers(near, "mean_run")
        results = [
            runs("morev2x", settings_of(int(rri_ms), int(spacing_khz), keep), 1)[0]
            for keep in numbers(near, "keep_probability")
        ]
        for (from_m, to_m), band in bands.items():
            theirs, ours = numbers(band, "prr"), [pdr_between([result], int(from_m), int(to_m)) for result in results]
            worst = int(np.abs(np.subtract(ours, theirs)).argmax())
            label = f"{name}, {from_m} to {to_m} m: the worst PRR, at P = {band[worst]['keep_probability']}"
            yield compared(label, [theirs[worst]], [ours[worst]], PRR_LIMIT)
            prr_panels.setdefault(name, []).extend(overlay("MoReV2X", held, theirs, ours))
        yield from _shape(name, near, results)
        age_panels[name] = overlay("MoReV2X", held, numbers(near, "aoi_ms"), list(map(without_wait_ms, results)))
    for panels, metric, file_name in (
        (prr_panels, "pdr", "morev2x_prr.png"),
        (age_panels, "aoi_ms", "morev2x_age.png"),
    ):
        figure = chart(panels, "Mean packets on one resource", metric)
        for axes in figure.axes:
            axes.set_xscale("log")
            axes.set_xticks((1, 2, 5, 10, 20, 40), ("1", "2", "5", "10", "20", "40"))
        save(figure, out / file_name)


def _shape(name: str, rows: list[Row], results: list[Result]) -> Iterator[Check]:
    theirs, ours = np.array(numbers(rows, "aoi_ms")), np.array([without_wait_ms(result) for result in results])
    correlation = spearmanr(theirs, ours).statistic
    yield Check(f"{name}: rank correlation of the ages", "1", f"{correlation:.2f}", correlation - 1, RANK_LIMIT)
    best = (f"P = {rows[ages.argmin()]['keep_probability']}" for ages in (theirs, ours))
    excess_percent = 100 * (theirs[ours.argmin()] / theirs.min() - 1)
    yield Check(f"{name}: lowest age; % more of theirs at our P", *best, excess_percent, BEST_AGE_LIMIT_PERCENT)
