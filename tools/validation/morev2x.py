"""The preset `morev2x` against the MoReV2X runs of Rolich et al. (2026): PRR and age against persistence.

They do not say how they average the age over links, so its shape is judged and not its level: the persistences must
rank alike, and our best must be nearly their best.
"""

import functools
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
from v2xstack.figures.charts import Series, add_legend, grid_of, save

# Of their 17. Above these their PRR is flat, and their age is noisy.
KEEP_PROBABILITIES = (0, 0.3, 0.6, 0.8, 0.9, 0.95, 0.975)
PRR_LIMIT, RANK_LIMIT, AGE_LIMIT_PERCENT = 0.04, 0.2, 5
# The SINR that loses half the blocks, fitted to their loss on noise alone, by subcarrier spacing.
SINR_50_DB = {15: 9.5, 30: 9.9, 60: 9.6}
_SPREAD_DB = 0.7  # from there to a tenth
# That fit gives only the SINR less the link budget. The control lowers both by what closes the gap at 20 ms and P = 0,
# where the choice is random and sensing plays no part.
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
    prr_panels, age_panels = {}, {}
    for key, rows in grouped(read_rows(reference / "morev2x" / "simulation.csv"), "rri_ms", "spacing_khz").items():
        name, bands = "{} ms, {} kHz".format(*key), grouped(rows, "from_m", "to_m")
        for band in bands.values():
            yield _worst_prr(name, points := _chosen(band))
            curves = numbers(points, "mean_run"), numbers(points, "prr"), [_prr(row) for row in points]
            prr_panels.setdefault(name, []).extend(overlay("MoReV2X", *curves))
        points = _chosen(near := bands["0", "250"])
        yield _rank_correlation(name, points)
        yield _lowest_age(name, near)
        curves = numbers(points, "mean_run"), numbers(points, "aoi_ms"), [_age_ms(row) for row in points]
        age_panels[name] = overlay("MoReV2X", *curves)
    _draw(prr_panels, "PRR, near and far", out / "morev2x_prr.png")
    _draw(age_panels, "Mean age (ms)", out / "morev2x_age.png")


def _chosen(band: list[Row]) -> list[Row]:
    return [row for row in band if float(row["keep_probability"]) in KEEP_PROBABILITIES]


@functools.cache
def _runs(seeds: int, *settings: tuple[str, Any]) -> list[Result]:
    return runs("morev2x", dict(settings), seeds)


def _prr(row: Row, lower_db: float = 0) -> float:
    """Of one seed: it has 700 vehicles."""
    return pdr_between(_runs(1, *settings_of(row, lower_db).items()), int(row["from_m"]), int(row["to_m"]))


def _age_ms(row: Row) -> float:
    return without_wait_ms(_runs(1, *settings_of(row).items())[0])


def _worst_prr(name: str, points: list[Row]) -> Check:
    row = max(points, key=lambda row: abs(_prr(row) - float(row["prr"])))
    name += ", {from_m} to {to_m} m: the worst PRR, at P = {keep_probability}".format_map(row)
    check = compared(name, [float(row["prr"])], [_prr(row)], PRR_LIMIT)
    if not check.is_met and abs(gap := _prr(row, CONTROL_DB) - float(row["prr"])) <= PRR_LIMIT:
        return check._replace(
            control=f"their BLER curve is not known; decoding at {CONTROL_DB} dB less leaves {gap:.3f}"
        )
    return check


def _rank_correlation(name: str, points: list[Row]) -> Check:
    ages = np.array([numbers(points, "aoi_ms"), [_age_ms(row) for row in points]])
    correlation = spearmanr(*ages).statistic
    check = Check(f"{name}: rank correlation of the ages", "", f"{correlation:.2f}", correlation - 1, RANK_LIMIT)
    if check.is_met:
        return check
    tied = spearmanr(*ages.clip(ages.min(axis=1, keepdims=True) * (1 + AGE_LIMIT_PERCENT / 100))).statistic
    if 1 - tied <= RANK_LIMIT:
        cause = f"the minimum is flat; with the ages within {AGE_LIMIT_PERCENT} % of it as ties, it is {tied:.2f}"
        return check._replace(control=cause)
    # The sampling error of a rank: how alike our own seeds rank the points.
    by_seed = [[without_wait_ms(result) for result in _runs(3, *settings_of(row).items())] for row in points]
    return check._replace(sampling=1 - spearmanr(by_seed).statistic.min())


def _lowest_age(name: str, band: list[Row]) -> Check:
    def best_of(points: list[Row]) -> Check:
        theirs, ours = min(points, key=lambda row: float(row["aoi_ms"])), min(points, key=_age_ms)
        excess_percent = 100 * (float(ours["aoi_ms"]) / float(theirs["aoi_ms"]) - 1)
        places = (f"P = {row['keep_probability']}" for row in (theirs, ours))
        return Check(f"{name}: lowest age; their excess at our P, in %", *places, excess_percent, AGE_LIMIT_PERCENT)

    if (check := best_of(_chosen(band))).is_met:
        return check
    low, high = sorted(float(place.removeprefix("P = ")) for place in (check.theirs, check.ours))
    finer = best_of([row for row in band if low <= float(row["keep_probability"]) <= high])
    cause = f"the grid is coarse; with all their points between, it is {finer.theirs} against our {finer.ours}"
    return check._replace(control=f"{cause}, and {finer.gap:.1f} %") if finer.is_met else check


def _draw(panels: dict[str, list[Series]], y_label: str, path: Path) -> None:
    """Each panel has its own scale, since the two RRIs are far apart."""
    figure, all_axes = grid_of(len(panels), share_y=False)
    for axes, (title, lines) in zip(all_axes, panels.items(), strict=True):
        for line in lines:
            colour, marker, dashes = line.style
            axes.semilogx(line.x, line.y, label=line.label, color=colour, marker=marker, linestyle=dashes)
        axes.set(title=title, xlabel="Mean packets on one resource", ylabel=y_label)
        axes.set_xticks((1, 2, 5, 10, 20, 40), ("1", "2", "5", "10", "20", "40"))
    add_legend(figure, all_axes)
    save(figure, path)
