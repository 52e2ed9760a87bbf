"""A sweep's figures."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from v2xstack.core.errors import SettingError
from v2xstack.experiments.distributions import complement
from v2xstack.experiments.grid import Point, are_numbers
from v2xstack.experiments.layout import Layout, Look
from v2xstack.experiments.metric_names import is_cost, label, own_name
from v2xstack.experiments.plan import DENSITY, PANELS
from v2xstack.experiments.statistics import Estimate, mean_of
from v2xstack.experiments.trials import Trials
from v2xstack.figures.canvas import given_axes
from v2xstack.figures.canvas import present as present
from v2xstack.figures.charts import Kind, Series, Style, chart, comparison_chart, graded_styles, styles
from v2xstack.figures.labels import LABELS
from v2xstack.metrics.measures import Row

Curve = Mapping[float, Estimate]
_MOST_PANELS = 6
_MOST_LINES = 6
_RRI_BIN_MS = 5
_FIRST_SHARE = 0.002


class Value(NamedTuple):
    """One dot of a figure."""

    point: Point
    metric: str
    estimate: Estimate


class _Line(NamedTuple):
    point: Point
    metric: str
    curve: Mapping[Any, Estimate]


def values_of(layout: Layout, metrics: Sequence[str]) -> list[Value]:
    return [Value(point, metric, trials.estimate(metric)) for point, trials in layout.trials for metric in metrics]


def metric_figure(layout: Layout, metrics: Sequence[str], values: Sequence[Value], look: Look) -> Figure:
    return _value_figure(layout, values, _scale_name(metrics), _quantity(layout, metrics), look)


def gain_figure(
    layout: Layout, metrics: Sequence[str], changes: Sequence[Value], baseline: Point, look: Look
) -> Figure:
    def gain(change: Value) -> Value:
        value, margin, trials = change.estimate
        percent = None if value is None else value * (-100 if is_cost(change.metric) else 100)
        return change._replace(estimate=Estimate(percent, margin and 100 * margin, trials))

    costs = list(map(is_cost, metrics))
    direction = "Reduction" if all(costs) else "Gain" if any(costs) else "Increase"
    name = re.sub(r" \(\w+\)$", "", _quantity(layout, metrics, is_short=True))
    quantity = f"{direction}{f' in {name}' if name else ''} (%)\nagainst {layout.point_label(baseline, list(baseline))}"
    figure = _value_figure(layout, list(map(gain, changes)), "gain", quantity, look)
    is_along_x = layout.x_axis is not None and are_numbers(layout.axes[layout.x_axis])
    for axes in figure.axes if look.ax is None else given_axes(look.ax):
        (axes.axhline if is_along_x else axes.axvline)(0, color="#555555", linewidth=0.7, zorder=1)
    return figure


def comparison_figure(layout: Layout, metrics: Sequence[str]) -> Figure:
    """A panel for each metric, and a row for each point."""
    return comparison_chart(
        [
            (layout.metric_label(name), _rows(layout, values_of(layout, [name]), layout.scheme_axes, []))
            for name in metrics
        ]
    )


def distance_figure(layout: Layout, metrics: Sequence[str], look: Look) -> Figure:
    def curve(trials: Trials, metric: str) -> Curve:
        return {(near + far) / 2: estimate for (near, far), estimate in trials.by_distance(metric).items()}

    panels = _curve_panels(layout, metrics, curve, look)
    return _chart(panels, LABELS["distance_m"], _scale_name(metrics), _quantity(layout, metrics), "curves", look)


def distribution_figure(layout: Layout, metrics: Sequence[str], kind: str, look: Look) -> Figure:
    def curve(trials: Trials, metric: str) -> Curve:
        if (distribution := trials.distribution(metric)) is None:
            return {}
        # Ages just above 0 are rare, and would take most of a log axis.
        least = distribution.pooled.quantile(_FIRST_SHARE) or 0
        values = [value for value in distribution.points() if value >= least]
        values[:0] = [value * (1 - 1e-9) for value in values[:1]]  # the first step needs a foot
        shares = distribution.cdf_at(values)
        return dict(zip(values, map(complement, shares) if kind == "ccdf" else shares, strict=True))

    panels, is_age = _curve_panels(layout, metrics, curve, look), {*map(own_name, metrics)} == {"aoi_ms"}
    return _chart(panels, _quantity(layout, metrics), kind, kind.upper(), "curves" if is_age else "steps", look)


def time_figure(layout: Layout, metric: str) -> Figure:
    return chart(_curve_panels(layout, [metric], Trials.over_time, Look()), "time_s", metric, kind="curves")


def rri_figure(layout: Layout) -> Figure:
    """Histograms in bins of 5 ms. Constant RRIs are left out if any scheme adapts."""

    def tables(trials: Trials) -> list[list[Row]]:
        return [run["rri_distribution"] for run in trials.runs if "rri_distribution" in run]

    used_ms = {row["rri_ms"] for _, trials in layout.trials for table in tables(trials) for row in table}
    bin_ms = _RRI_BIN_MS * math.ceil(max(used_ms, default=100) / 200)
    bins = range(round(min(used_ms, default=20) / bin_ms), round(max(used_ms, default=100) / bin_ms) + 1)

    def curve(trials: Trials, _: str) -> Curve:
        def share(table: list[Row], index: int) -> float:
            return float(sum(row["share"] for row in table if round(row["rri_ms"] / bin_ms) == index))

        return {index * bin_ms: mean_of([share(table, index) for table in tables(trials)]) for index in bins}

    adaptive = [each for each in layout.trials if not str(each[0].get("rri")).startswith("fixed")]
    shown = attrs.evolve(layout, trials=adaptive or layout.trials)
    return chart(_curve_panels(shown, ["share"], curve, Look()), "rri_ms", "share", kind="bars")


def _value_figure(layout: Layout, values: Sequence[Value], y_name: str, quantity: str, look: Look) -> Figure:
    """Curves along a numeric x axis. Without one, a row for each scheme."""
    x_axis, schemes = layout.x_axis, layout.scheme_axes
    if x_axis is None or not are_numbers(layout.axes[x_axis]):
        rows = _rows(layout, values, [x_axis] if x_axis else schemes, schemes if x_axis else [])
        panel = (quantity if look.y_label is None else look.y_label, rows)
        return comparison_chart([panel], ax=look.ax, width_in=look.width_in, row_label=look.x_label or "")
    lines = _lines(values, schemes, lambda point: point[x_axis])
    few = [axis for axis in schemes if len(layout.axes[axis]) <= _MOST_PANELS]
    panel_axis = few[-1] if few and len(schemes) > 1 and len(lines) > _MOST_LINES else None
    panels = _panels(layout, lines, schemes, None if isinstance(look.ax, Axes) else panel_axis)
    return _chart(panels, layout.axis_label(x_axis), y_name, quantity, "points", look)


def _quantity(layout: Layout, metrics: Sequence[str], *, is_short: bool = False) -> str:
    """What an axis that these metrics share is called: nothing if they are of different kinds."""
    if len(metrics) == 1:
        return layout.metric_label(metrics[0], is_short=is_short)
    kinds = {own_name(metric) for metric in metrics}
    # The user's labels for the metrics are those of their lines.
    return label(kinds.pop(), {}, is_short=is_short) if len(kinds) == 1 else ""


def _scale_name(metrics: Sequence[str]) -> str:
    """The charts give ratios the scale from 0 to 1."""
    return "pdr" if all(own_name(metric) in ("pdr", "cbr") for metric in metrics) else ""


def _chart(panels: Mapping[str, Sequence[Series]], x: str, y_name: str, y: str, kind: Kind, look: Look) -> Figure:
    labels = look._replace(
        x_label=x if look.x_label is None else look.x_label,
        y_label=y if look.y_label is None else look.y_label,
    )
    return chart(panels, x, y_name, kind=kind, **labels._asdict())


def _lines(values: Sequence[Value], axes: Sequence[str], place: Callable[[Point], Any]) -> list[_Line]:
    """Values of one metric that agree on `axes` make a line."""
    lines: dict[tuple[Any, ...], tuple[Value, dict[Any, Estimate]]] = {}
    for value in values:
        _, curve = lines.setdefault((value.metric, *(value.point[axis] for axis in axes)), (value, {}))
        curve[place(value.point)] = value.estimate
    return [_Line(first.point, first.metric, curve) for first, curve in lines.values()]


def _rows(layout: Layout, values: Sequence[Value], row_axes: Sequence[str], line_axes: Sequence[str]) -> list[Series]:
    named = row_axes or [axis for axis in layout.axes if axis == "rri"]
    lines = _lines(values, line_axes, lambda point: layout.point_label(point, named))
    rows = _panels(layout, lines, line_axes)[""]
    return rows if len(rows) > 1 else [rows[0]._replace(label="", style=Style())]


def _curve_panels(
    layout: Layout, metrics: Sequence[str], curve: Callable[[Trials, str], Curve], look: Look
) -> dict[str, list[Series]]:
    """A curve for each point. The x axis gives the panels, unless it is all that varies or there is one `ax`."""
    x_axis, schemes = layout.x_axis, layout.scheme_axes
    places = _few_places(layout, x_axis) if x_axis else []
    shown = [(point, trials) for point, trials in layout.trials if not x_axis or point[x_axis] in places]
    lines = [_Line(point, metric, curve(trials, metric)) for point, trials in shown for metric in metrics]
    has_panels = (schemes or len(metrics) > 1) and not isinstance(look.ax, Axes)
    return _panels(layout, lines, [*schemes, *filter(None, [x_axis])], x_axis if has_panels else None)


def _few_places(layout: Layout, axis: str) -> Sequence[Any]:
    """The paper's four densities where the sweep has them, or else some from end to end."""
    places = layout.axes[axis]
    if axis == DENSITY and set(PANELS) <= set(places) and len(places) > _MOST_PANELS:
        return PANELS
    if len(places) <= _MOST_PANELS or not are_numbers(places):
        return places
    return [places[round(index * (len(places) - 1) / (_MOST_PANELS - 1))] for index in range(_MOST_PANELS)]


def _panels(
    layout: Layout, lines: Sequence[_Line], axes: Sequence[str], panel_axis: str | None = None
) -> dict[str, list[Series]]:
    """The lines by the title of their panel, each labelled and styled by what sets it apart on the other `axes`."""
    if not lines:
        raise SettingError("there is nothing to draw: every point is the baseline")
    others = [axis for axis in axes if axis != panel_axis]
    metrics = list(dict.fromkeys(line.metric for line in lines))
    if not others and len(metrics) == 1:  # a lone line may yet meet others in an `ax`
        others = [axis for axis, values in layout.axes.items() if len(values) == 1 and isinstance(values[0], str)]
    is_one_kind = len({own_name(metric) for metric in metrics}) == 1

    def names(line: _Line) -> tuple[str, ...]:
        part = line.metric.rpartition(".")[0] or "all"
        metric = layout.labels.get(line.metric, layout.labels.get(part, part) if is_one_kind else None)
        settings = (layout.point_label(line.point, [axis]) for axis in others)
        return (*settings, *[metric or layout.metric_label(line.metric, is_short=True)] * (len(metrics) > 1))

    def scheme(line: _Line) -> tuple[str, str]:
        """Colours go by the first thing that differs, and by its own name, so that a label does not change them."""
        first, *rest = [*(str(line.point[axis]) for axis in others), *[line.metric] * (len(metrics) > 1)] or [""]
        return first, repr(rest)

    schemes = list(dict.fromkeys(map(scheme, lines)))
    style_of: Mapping[tuple[str, str], Style] = styles(schemes) if others or len(metrics) > 1 else {schemes[0]: Style()}
    if len(others) == len(metrics) == 1 and len(schemes) > 2 and are_numbers(layout.axes[others[0]]):
        style_of = dict(zip(sorted(schemes, key=lambda each: float(each[0])), graded_styles(len(schemes)), strict=True))
    order = layout.axes[panel_axis].index if panel_axis else None
    panels: dict[str, list[Series]] = {}
    for line in sorted(lines, key=lambda line: order(line.point[str(panel_axis)]) if order else 0):
        values, margins = ([getattr(each, name) for each in line.curve.values()] for name in ("value", "margin"))
        series = Series(", ".join(names(line)), list(line.curve), values, margins, style_of[scheme(line)])
        panels.setdefault(layout.point_label(line.point, [panel_axis] if panel_axis else []), []).append(series)
    return panels
