"""The figures of one run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from v2xstack.core.arrays import Array
from v2xstack.core.errors import unknown_name
from v2xstack.figures.charts import COLOURS, LABELS, Series, Style, as_text, chart, grid_of

Rows = Sequence[Mapping[str, Any]]
OVERVIEW = ("aoi_over_time", "rri_over_time", "pdr_by_distance", "rri_distribution")
_OVER_TIME = {"aoi_over_time": "aoi_ms", "pdr_over_time": "pdr", "rri_over_time": "mean_rri_ms"}
_BY_DISTANCE = {"pdr_by_distance": "pdr", "aoi_by_distance": "aoi_ms", "latency_by_distance": "latency_ms"}
_PANELS = (*_OVER_TIME, *_BY_DISTANCE, "rri_distribution")


def panels(run: Mapping[str, Any], names: Sequence[str], label: str, ax: Any) -> Figure:
    """`run` is a complete `Result.to_dict`."""
    for name in names:
        if name not in _PANELS:
            raise unknown_name("panel", str(name), _PANELS)
    figure, all_axes = grid_of(len(names), share_y=False, ax=ax)
    for name, axes in zip(names, all_axes, strict=True):
        line: dict[str, Any] = {"color": _next_style(axes).colour, "label": as_text(label)}
        if name in _OVER_TIME:
            _draw_over_time(axes, run["over_time"], _OVER_TIME[name], run["warmup_s"], line)
        elif name in _BY_DISTANCE:
            _draw_by_distance(axes, run["pdr_by_distance"], _BY_DISTANCE[name], line)
        else:
            _draw_rris(axes, run["rri_distribution"], line)
        if label:
            axes.legend(frameon=False, fontsize="small")
    return figure


def curve(metric: str, kind: str, values_ms: Array, shares: Array, label: str, *, is_stepped: bool, ax: Any) -> Figure:
    series = Series(label, values_ms.tolist(), shares.tolist(), style=_next_style(ax))
    return chart({"": [series]}, metric, kind, kind="steps" if is_stepped else "curves", ax=ax)


def _next_style(ax: Any) -> Style:
    """So that several runs in the same axes can be told apart."""
    earlier = len(ax.lines) if isinstance(ax, Axes) else 0
    return Style(COLOURS[(COLOURS.index(Style().colour) + earlier) % len(COLOURS)])


def _draw_over_time(axes: Axes, rows: Rows, metric: str, warmup_s: float, line: dict[str, Any]) -> None:
    axes.plot([row["to_s"] for row in rows], np.array([row[metric] for row in rows], float), linewidth=1.1, **line)
    axes.axvspan(0, warmup_s, color="#000000", alpha=0.06, linewidth=0)
    _label(axes, f"{LABELS['time_s']}; the warm-up is shaded", metric)


def _draw_by_distance(axes: Axes, rows: Rows, metric: str, line: dict[str, Any]) -> None:
    middles_m = [(row["from_m"] + row["to_m"]) / 2 for row in rows]
    axes.plot(middles_m, np.array([row[metric] for row in rows], float), "o-", markersize=3, linewidth=1.1, **line)
    _label(axes, LABELS["distance_m"], metric)


def _draw_rris(axes: Axes, rows: Rows, line: dict[str, Any]) -> None:
    rris_ms = [row["rri_ms"] for row in rows]
    axes.vlines(rris_ms, 0, [row["share"] for row in rows], linewidth=2.5, **line)
    axes.set_xlim(0, max(1.05 * max([100, *rris_ms]), axes.get_xlim()[1]))
    _label(axes, LABELS["rri_ms"], "share")


def _label(axes: Axes, x_label: str, metric: str) -> None:
    axes.update_datalim([(0, 0)], updatex=False)
    axes.autoscale(axis="y")
    axes.set(xlabel=x_label, ylabel=LABELS[metric], ylim=(0, 1.02 if metric == "pdr" else None))
