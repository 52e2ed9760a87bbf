"""The preset `repetitions` against Brady and Roy's runs: PRR against distance for 1 to 4 blind transmissions."""

import statistics
from collections.abc import Iterator
from pathlib import Path

from tools.validation.reference import THEIR_STYLE, Check, grouped, numbers, pdr_between, read_rows, runs
from v2xstack.figures.charts import COLOURS, Series, Style, chart, save

LIMIT, SEEDS = 0.05, 2
_PER_LANE, _EDGE_M, _AT_M = 150, 300, 80


def settings_of(spacing_m: int, transmissions: int) -> dict[str, object]:
    x_m = [spacing_m * (index // 2) for index in range(2 * _PER_LANE)]
    inner = [index for index, x in enumerate(x_m) if _EDGE_M <= x <= x_m[-1] - _EDGE_M]
    settings = {"mobility.x_m": x_m, "watch.inner.receivers": inner, "metrics.bin_m": spacing_m / 2}
    return settings | {"mac.transmissions": transmissions} | ({"phy.combining": "none"} if transmissions == 1 else {})


def checks(reference: Path, out: Path) -> Iterator[Check]:
    rows = [row for row in read_rows(reference / "repetitions" / "simulation.csv") if row["set"] == "repetitions"]
    panels: dict[str, list[Series]] = {}
    for (density,), at_density in grouped(rows, "density_per_km").items():
        middles = {}
        for (copies,), curve in grouped(at_density, "transmissions").items():
            spacing_m, distances_m, theirs = (
                int(curve[0]["spacing_m"]),
                numbers(curve, "distance_m"),
                numbers(curve, "prr"),
            )
            results = [
                each.watched["inner"] for each in runs("repetitions", settings_of(spacing_m, int(copies)), SEEDS)
            ]
            ours = [pdr_between(results, at_m - spacing_m / 2, at_m + spacing_m / 2) for at_m in distances_m]
            gap = statistics.fmean(abs(own - their) for own, their in zip(ours, theirs, strict=True))
            middles[copies] = theirs[distances_m.index(_AT_M)], ours[distances_m.index(_AT_M)]
            yield Check(
                f"{density} veh/km, {copies} transmission(s)", *(f"{each:.2f}" for each in middles[copies]), gap, LIMIT
            )
            colour, lines = COLOURS[[4, 3, 0, 6][int(copies) - 1]], panels.setdefault(f"{density} veh/km", [])
            lines.append(Series(f"{copies}, ours", distances_m, ours, style=Style(colour)))
            lines.append(Series(f"{copies}, theirs", distances_m, theirs, style=THEIR_STYLE._replace(colour=colour)))
        helps = [middles["4"][side] > middles["2"][side] for side in (0, 1)]
        words = ("yes" if each else "no" for each in helps)
        yield Check(f"{density} veh/km: at {_AT_M} m, 4 deliver more than 2", *words, helps[1] - helps[0], 0)
    save(chart(panels, "distance_m", "pdr", kind="curves"), out / "repetitions.png")
