"""A sweep's figures."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from matplotlib.figure import Figure

from v2xstack.experiments.plan import DENSITY, PANELS
from v2xstack.experiments.statistics import Estimate, mean_of, ratio_of
from v2xstack.figures.charts import Series, Style, chart, styles
from v2xstack.metrics.measures import Row

Point = Mapping[str, Any]
Curve = tuple[list[float], list[Estimate]]
_MOST_PANELS = 6
_RRI_BIN_MS = 5


class Plottable(Protocol):
    """What the figures need of a sweep."""

    axes: dict[str, list[Any]]

    @property
    def x_axis(self) -> str | None: ...
    def scheme_axes(self) -> list[str]: ...
    def points(self) -> list[Row]: ...
    def results(self, point: Point) -> list[Row]: ...
    def estimate(self, metric: str, point: Point) -> Estimate: ...


def scheme_of(sweep: Plottable, point: Point) -> tuple[str, str]:
    """The policy, and the other settings that set a scheme apart."""
    others = [(name, point[name]) for name in sweep.scheme_axes() if name != "rri"]
    return str(point.get("rri", "")), ", ".join(
        value if isinstance(value, str) else f"{name}={value}" for name, value in others
    )


def scheme_label(scheme: tuple[str, str]) -> str:
    return ", ".join(part for part in scheme if part)


def metric_figure(sweep: Plottable, metric: str) -> Figure:
    x_axis, lines = sweep.x_axis, []
    for scheme, (style, points) in _schemes(sweep).items():
        x = [point[x_axis] if x_axis else scheme_label(scheme) for point in points]
        lines.append(_series(scheme, style, x, [sweep.estimate(metric, point) for point in points]))
    return chart({"": lines}, x_axis or "Scheme", metric)


def distance_figure(sweep: Plottable) -> Figure:
    def curve(runs: Sequence[Row]) -> Curve:
        bins = list(zip(*(run["pdr_by_distance"] for run in runs), strict=True))
        pooled = [ratio_of([row["received"] for row in rows], [row["total"] for row in rows]) for rows in bins]
        return [(rows[0]["from_m"] + rows[0]["to_m"]) / 2 for rows in bins], pooled

    return chart(_panels(sweep, curve), "distance_m", "pdr", kind="curves")


def time_figure(sweep: Plottable, metric: str) -> Figure:
    def curve(runs: Sequence[Row]) -> Curve:
        by_time = zip(*(run["over_time"][metric] for run in runs), strict=True)
        return runs[0]["over_time"]["to_s"], [mean_of(values) for values in by_time]

    return chart(_panels(sweep, curve), "time_s", metric, kind="curves")


def rri_figure(sweep: Plottable) -> Figure:
    """Histograms in bins of 5 ms. Constant RRIs are left out if any scheme adapts."""
    used_ms = {
        row["rri_ms"] for point in sweep.points() for run in sweep.results(point) for row in run["rri_distribution"]
    }
    bin_ms = _RRI_BIN_MS * math.ceil(max(used_ms, default=100) / 200)
    bins = range(round(min(used_ms, default=20) / bin_ms), round(max(used_ms, default=100) / bin_ms) + 1)

    def curve(runs: Sequence[Row]) -> Curve:
        def share(run: Row, index: int) -> float:
            return float(sum(row["share"] for row in run["rri_distribution"] if round(row["rri_ms"] / bin_ms) == index))

        return [index * bin_ms for index in bins], [mean_of([share(run, index) for run in runs]) for index in bins]

    adaptive = {scheme_of(sweep, point) for point in sweep.points() if not point["rri"].startswith("fixed")}
    return chart(_panels(sweep, curve, adaptive), "rri_ms", "share", kind="bars")


def _schemes(sweep: Plottable) -> dict[tuple[str, str], tuple[Style, list[Row]]]:
    points: dict[tuple[str, str], list[Row]] = {}
    for point in sweep.points():
        points.setdefault(scheme_of(sweep, point), []).append(point)
    return {scheme: (style, points[scheme]) for scheme, style in styles(list(points)).items()}


def _panels(
    sweep: Plottable, curve: Callable[[Sequence[Row]], Curve], only: set[tuple[str, str]] | None = None
) -> dict[str, list[Series]]:
    """A panel for each of a few places on the x axis: the paper's four densities, where the sweep has them."""
    x_axis = sweep.x_axis
    places: list[Any] = sweep.axes[x_axis] if x_axis else [None]
    if x_axis == DENSITY and set(PANELS) <= set(places):
        places = list(PANELS)
    elif len(places) > _MOST_PANELS:
        places = [places[round(index * (len(places) - 1) / (_MOST_PANELS - 1))] for index in range(_MOST_PANELS)]
    titles = {x: "" if x is None else f"{x} veh/km" if x_axis == DENSITY else f"{x_axis} = {x}" for x in places}
    panels: dict[str, list[Series]] = {title: [] for title in titles.values()}
    for scheme, (style, points) in _schemes(sweep).items():
        for point in points if not only or scheme in only else ():
            if (place := point[x_axis] if x_axis else None) in titles:
                panels[titles[place]].append(_series(scheme, style, *curve(sweep.results(point))))
    return panels


def _series(scheme: tuple[str, str], style: Style, x: Sequence[Any], estimates: Sequence[Estimate]) -> Series:
    return Series(
        scheme_label(scheme), x, [each.value for each in estimates], [each.margin for each in estimates], style
    )
