"""Which figures a report has: those that suit the sweep's axes, and what its runs measured."""

import functools
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from v2xstack.experiments.layout import Layout, Look
from v2xstack.experiments.metric_names import HEADLINES
from v2xstack.experiments.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_FIGURES = (
    *HEADLINES,
    *("pdr_by_distance", "aoi_by_distance", "latency_by_distance", "aoi_ccdf", "latency_ccdf"),
    *("aoi_over_time", "rri_histogram"),
)
_MOST_OWN_METRICS = 18
_MOST_PARTS = 6


class PlannedFigure(NamedTuple):
    name: str
    caption: str
    draw: Callable[[], "Figure"]
    is_folded: bool = False


def files_of(name: str) -> tuple[str, str]:
    return f"figures/{name}.png", f"figures/{name}.pdf"


def plan_figures(sweep: Sweep) -> list[PlannedFigure]:
    """Under names that are safe and distinct on any file system."""
    planned: dict[str, PlannedFigure] = {}
    for figure in (*_value_figures(sweep), *_curve_figures(sweep)) if sweep.points() else ():
        name = re.sub(r"[^a-z0-9_-]+", "-", figure.name.lower()).strip("-")[:60] or "metric"
        while name in planned:
            name += "_"
        planned[name] = figure._replace(name=name)
    return list(planned.values())


def _value_figures(sweep: Sweep) -> Iterator[PlannedFigure]:
    """Without a numeric axis, one comparison shows all metrics, and the page folds away their own figures."""
    from v2xstack.experiments import plots

    layout, catalogue = sweep.layout(), sweep.catalogue
    usual, own = catalogue.among(HEADLINES), catalogue.own_with(catalogue.active_parts)[:_MOST_OWN_METRICS]
    if layout.x_axis is None:
        for name, caption, metrics in (("comparison", "The usual metrics", usual), ("own", "Your metrics", own)):
            if metrics:
                yield PlannedFigure(name, caption, functools.partial(plots.comparison_figure, layout, metrics))
    for metric in usual if layout.x_axis is None else (*usual, *own):
        draw = functools.partial(_metric_figure, layout, metric)
        yield PlannedFigure(metric, layout.metric_label(metric), draw, layout.x_axis is None)


def _curve_figures(sweep: Sweep) -> Iterator[PlannedFigure]:
    from v2xstack.experiments import plots

    if not sweep.catalogue.is_simulated:
        return
    layout, parts = sweep.layout(), list(sweep.catalogue.active_parts.values())[:_MOST_PARTS]
    timed = ["aoi_ms", "latency_ms", *parts] if sweep.catalogue.has_distributions else []
    for metric in ("pdr", *timed):
        draw = functools.partial(plots.distance_figure, layout, [metric], Look())
        yield PlannedFigure(
            f"{metric.removesuffix('_ms')}_by_distance", f"{layout.metric_label(metric)} against distance", draw
        )
    for metric in timed:
        draw = functools.partial(plots.distribution_figure, layout, [metric], "ccdf", Look())
        yield PlannedFigure(
            f"{metric.removesuffix('_ms')}_ccdf", f"{layout.metric_label(metric)}: the share above each value", draw
        )
    yield PlannedFigure("aoi_over_time", "Age of information over time", lambda: plots.time_figure(layout, "aoi_ms"))
    yield PlannedFigure("rri_histogram", "RRIs in use after the warm-up", lambda: plots.rri_figure(layout))


def _metric_figure(layout: Layout, metric: str) -> "Figure":
    from v2xstack.experiments import plots

    return plots.metric_figure(layout, [metric], plots.values_of(layout, [metric]), Look())
