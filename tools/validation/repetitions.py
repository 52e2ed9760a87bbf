"""The preset `repetitions` against Brady and Roy's runs: PRR against distance for 1 to 4 blind transmissions."""

import statistics
from collections.abc import Iterator
from pathlib import Path

from tools.validation.pooled_copies import PooledCopies
from tools.validation.reference import THEIR_STYLE, Check, Row, grouped, numbers, pdr_between, read_rows, runs
from v2xstack.figures.charts import COLOURS, Series, Style, chart, save

LIMIT, SEEDS = 0.05, 2
_PER_LANE, _EDGE_M, _AT_M = 150, 300, 80
_THEIR_RULE = {"phy.combining": "none", "receiver": PooledCopies}
_CAUSE = "5G-LENA averages the SINRs of copies"


def settings_of(spacing_m: int, transmissions: int) -> dict[str, object]:
    x_m = [spacing_m * (index // 2) for index in range(2 * _PER_LANE)]
    inner = [index for index, x in enumerate(x_m) if _EDGE_M <= x <= x_m[-1] - _EDGE_M]
    settings = {"mobility.x_m": x_m, "watch.inner.receivers": inner, "metrics.bin_m": spacing_m / 2}
    return settings | {"mac.transmissions": transmissions} | ({"phy.combining": "none"} if transmissions == 1 else {})


def _curve(rows: list[Row], changes: dict[str, object]) -> list[float]:
    spacing_m = int(rows[0]["spacing_m"])
    settings = settings_of(spacing_m, int(rows[0]["transmissions"])) | changes
    results = [each.watched["inner"] for each in runs("repetitions", settings, SEEDS)]
    return [pdr_between(results, at_m - spacing_m / 2, at_m + spacing_m / 2) for at_m in numbers(rows, "distance_m")]


def _gap(rows: list[Row], ours: list[float]) -> float:
    return statistics.fmean(abs(own - their) for own, their in zip(ours, numbers(rows, "prr"), strict=True))


def _middle(rows: list[Row], curve: list[float]) -> float:
    return curve[numbers(rows, "distance_m").index(_AT_M)]


def _compared(name: str, rows: list[Row], ours: list[float]) -> Iterator[Check]:
    def check(title: str, curve: list[float], limit: float | None) -> Check:
        theirs = _middle(rows, numbers(rows, "prr"))
        return Check(title, f"{theirs:.2f}", f"{_middle(rows, curve):.2f}", _gap(rows, curve), limit)

    if (plain := check(name, ours, LIMIT)).is_met:
        yield plain
        return
    control = check("with their rule for copies", _curve(rows, _THEIR_RULE), None)
    yield plain._replace(control=_CAUSE if control.gap <= LIMIT else "")
    yield control


def _reversal(name: str, two: list[Row], four: list[Row], our_gain: float) -> Check:
    their_gain = _middle(four, numbers(four, "prr")) - _middle(two, numbers(two, "prr"))
    check = Check(name, f"{their_gain:+.2f}", f"{our_gain:+.2f}", int(their_gain * our_gain < 0), 0)
    if check.is_met:
        return check
    gain = _middle(four, _curve(four, _THEIR_RULE)) - _middle(two, _curve(two, _THEIR_RULE))
    return check._replace(control=f"{_CAUSE}; with their rule, ours is {gain:+.2f}") if gain * their_gain > 0 else check


def checks(reference: Path, out: Path) -> Iterator[Check]:
    rows = [row for row in read_rows(reference / "repetitions" / "simulation.csv") if row["set"] == "repetitions"]
    panels: dict[str, list[Series]] = {}
    for (density,), at_density in grouped(rows, "density_per_km").items():
        theirs = {int(copies): curve for (copies,), curve in grouped(at_density, "transmissions").items()}
        ours, lines = {copies: _curve(curve, {}) for copies, curve in theirs.items()}, []
        for copies, curve in theirs.items():
            yield from _compared(f"{density} veh/km, {copies} transmission(s)", curve, ours[copies])
            colour, distances_m = COLOURS[[4, 3, 0, 6][copies - 1]], numbers(curve, "distance_m")
            lines.append(Series(f"{copies}, ours", distances_m, ours[copies], style=Style(colour)))
            their_style = THEIR_STYLE._replace(colour=colour)
            lines.append(Series(f"{copies}, theirs", distances_m, numbers(curve, "prr"), style=their_style))
        panels[f"{density} veh/km"] = lines
        gain = _middle(theirs[4], ours[4]) - _middle(theirs[2], ours[2])
        yield _reversal(f"{density} veh/km: the sign of 4 transmissions less 2", theirs[2], theirs[4], gain)
    save(chart(panels, "distance_m", "pdr", kind="curves"), out / "repetitions.png")
