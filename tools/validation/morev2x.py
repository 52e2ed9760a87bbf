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
from v2xstack.figures.charts import COLOURS, Series, Style, chart, save

# Of their 17. Above these their PRR is flat, and their age is noisy.
KEEP_PROBABILITIES = (0, 0.3, 0.6, 0.8, 0.9, 0.95, 0.975)
PRR_LIMIT, RANK_LIMIT, BEST_AGE_LIMIT_PERCENT = 0.04, 0.2, 5
# The SINR that loses half the blocks, fitted to their loss on noise alone, by subcarrier spacing.
SINR_50_DB = {15: 9.5, 30: 9.9, 60: 9.6}
_SPREAD_DB = 0.7  # from there to a tenth
# That fit gives only the SINR less the link budget. The control lowers both by what closes the gap at 20 ms and P = 0,
# where the choice is random and sensing plays no part. It explains a miss if it meets the limit at every P.
CONTROL_DB = 1.5


def settings_of(row: Row, lower_db: float = 0) -> dict[str, Any]:
    """With `lower_db`, decoding needs that much less, and all signals are that much weaker."""
    rri_ms, spacing_khz, keep_probability = int(row["rri_ms"]), int(row["spacing_khz"]), float(row["keep_probability"])
    held_s = rri_ms / 1000 / (1 - keep_probability)
    warmup_s, sinr_db = math.ceil(0.5 + 4 * held_s), SINR_50_DB[spacing_khz] - lower_db
    return {
        "warmup_s": warmup_s,
        "duration_s": warmup_s + math.ceil(max(2, 10 * held_s)),
        "rri": f"fixed:{rri_ms}",
        "selector.periods_ms": rri_ms,
        "app.delay_budget_ms": rri_ms - 15 / spacing_khz,
        "phy.spacing_khz": spacing_khz,
        "phy.busy_threshold_dbm": -92.3,
        "phy.antenna_gain_dbi": 0 - lower_db / 2,
        "error_model.sinr_50_db": sinr_db,
        "error_model.sinr_10_db": sinr_db + _SPREAD_DB,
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
        results, controls = [runs("morev2x", settings_of(row), 1)[0] for row in near], []
        held, prr_panels[name] = numbers(near, "mean_run"), []
        for (from_m, to_m), band in bands.items():
            prr_panels[name] += overlay("MoReV2X", held, numbers(band, "prr"), _prrs(band, results))
            if (check := _worst_prr(f"{name}, {from_m} to {to_m} m", band, results)).is_met:
                yield check
                continue
            controls = controls or [runs("morev2x", settings_of(row, CONTROL_DB), 1)[0] for row in near]
            control = _worst_prr("the control", band, controls)
            cause = f"their BLER curves are not known; decoding at {CONTROL_DB} dB less leaves {control.gap:.3f}"
            yield check._replace(control=cause if control.is_met else "")
            yield control._replace(limit=None)
            prr_panels[name].append(
                Series("The control", held, _prrs(band, controls), style=Style(COLOURS[2], "", ":"))
            )
        yield from _shape(name, near, results)
        age_panels[name] = overlay("MoReV2X", held, numbers(near, "aoi_ms"), list(map(without_wait_ms, results)))
    _draw(prr_panels, "pdr", out / "morev2x_prr.png")
    _draw(age_panels, "aoi_ms", out / "morev2x_age.png")


def _prrs(band: list[Row], results: list[Result]) -> list[float]:
    return [pdr_between([result], int(band[0]["from_m"]), int(band[0]["to_m"])) for result in results]


def _worst_prr(name: str, band: list[Row], results: list[Result]) -> Check:
    points = (
        compared(f"{name}: the worst PRR, at P = {row['keep_probability']}", numbers([row], "prr"), [ours], PRR_LIMIT)
        for row, ours in zip(band, _prrs(band, results), strict=True)
    )
    return max(points, key=lambda point: abs(point.gap))


def _shape(name: str, rows: list[Row], results: list[Result]) -> Iterator[Check]:
    theirs, ours = np.array(numbers(rows, "aoi_ms")), np.array([without_wait_ms(result) for result in results])
    correlation = spearmanr(theirs, ours).statistic
    yield Check(f"{name}: rank correlation of the ages", "1", f"{correlation:.2f}", correlation - 1, RANK_LIMIT)
    best = (f"P = {rows[ages.argmin()]['keep_probability']}" for ages in (theirs, ours))
    excess_percent = 100 * (theirs[ours.argmin()] / theirs.min() - 1)
    yield Check(f"{name}: lowest age; % more of theirs at our P", *best, excess_percent, BEST_AGE_LIMIT_PERCENT)


def _draw(panels: dict[str, list[Series]], metric: str, path: Path) -> None:
    figure = chart(panels, "Mean packets on one resource", metric)
    for axes in figure.axes:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    save(figure, path)
