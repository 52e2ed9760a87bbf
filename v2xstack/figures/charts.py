"""Line charts with intervals, fit for a paper."""

import itertools
import math
import statistics
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from v2xstack.core.terminal import printable
from v2xstack.figures.canvas import TYPE_PT, PaperFigure
from v2xstack.figures.canvas import grid_of as grid_of
from v2xstack.figures.canvas import present as present
from v2xstack.figures.canvas import save as save
from v2xstack.figures.canvas import tidy as tidy

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#E69F00", "#56B4E9", "#999999", "#009E73", "#0072B2", "#D55E00", "#CC79A7", "#000000")
_MARKERS = "v^sDo*PX"
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_KNOWN_POLICIES = ("fixed:20", "fixed:50", "fixed:100", "ch-rri", "aoi-rri", "fresh-rri")
_LOG_Y_RATIO = 12
_LOG_X_RATIO = 30
_LEAST_CCDF = 1e-5
_CHARACTERS_PER_IN = 15
_HANDLE_CHARACTERS = 7

LABELS = {
    "aoi_ms": "Age of information (ms)",
    "peak_aoi_ms": "Peak age of information (ms)",
    "aoi_p95_ms": "95th percentile age (ms)",
    "aoi_p99_ms": "99th percentile age (ms)",
    "tracking_error_m": "Tracking error (m)",
    "pdr": "Packet delivery ratio",
    "mean_rri_ms": "Mean RRI (ms)",
    "cbr": "Channel busy ratio",
    "latency_ms": "Latency (ms)",
    "inter_reception_ms": "Inter-reception time (ms)",
    "pdr90_range_m": "Range at a PDR of 0.9 (m)",
    "energy_mj": "Energy (mJ)",
    "ecdf": "ECDF",
    "ccdf": "CCDF",
    "density_per_km": "Density (veh/km)",
    "time_s": "Time (s)",
    "distance_m": "Distance (m)",
    "rri_ms": "RRI (ms)",
    "share": "Share of vehicle time",
}


Kind = Literal["points", "curves", "steps", "bars"]


class Style(NamedTuple):
    colour: str = COLOURS[4]
    marker: str = "o"
    dashes: Any = "-"


class Series(NamedTuple):
    """None leaves a gap. `margin` is the half-width of each interval."""

    label: str
    x: Sequence[Any]
    y: Sequence[float | None]
    margin: Sequence[float | None] | None = None
    style: Style = Style()


def styles(schemes: Sequence[tuple[str, str]]) -> dict[tuple[str, str], Style]:
    """A style for each (policy, variant): colour and marker by policy, dashes by variant."""
    policies, variants = (list(dict.fromkeys(column)) for column in zip(*schemes, strict=True))
    place = {policy: _KNOWN_POLICIES.index(policy) for policy in policies if policy in _KNOWN_POLICIES}
    taken = set(place.values())
    free = (index for index in itertools.chain((6, 7, 5, 4, 3, 0, 1, 2), itertools.count(8)) if index not in taken)
    place |= {policy: next(free) for policy in policies if policy not in place}

    def style(policy: str, variant: str) -> Style:
        index, turn = place[policy], variants.index(variant)
        # With one policy, its variants are the schemes, and get the colours.
        index += turn if len(policies) == 1 else 0
        marker = _MARKERS[(index + index // len(COLOURS) + 3 * (turn // len(_DASHES))) % len(_MARKERS)]
        return Style(COLOURS[index % len(COLOURS)], marker, _DASHES[turn % len(_DASHES)])

    return {scheme: style(*scheme) for scheme in schemes}


def as_text(label: object) -> str:
    """Users' text, so that matplotlib neither typesets nor hides it."""
    return printable(label, "\n").replace("$", r"\$").replace("_", "\u200b_", 1 if str(label).startswith("_") else 0)


def chart(
    panels: Mapping[str, Sequence[Series]],
    x_name: str,
    y_name: str,
    *,
    kind: Kind = "points",
    ax: Axes | Sequence[Axes] | None = None,
    width_in: float | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
) -> Figure:
    """One panel for each title. Intervals are bands round curves and steps, and otherwise error bars.

    The names choose the scales, and the labels unless those are given. A "ccdf" is drawn on a log scale.
    """
    figure, all_axes = grid_of(len(panels), ax=ax, width_in=width_in)
    every = [series for lines in panels.values() for series in lines]
    for axes, (title, lines) in zip(all_axes, panels.items(), strict=True):
        for place, series in enumerate(lines):
            if kind == "bars":
                _draw_bars(axes, series, place, len(lines))
            else:
                _draw(axes, series, kind)
        if title:
            axes.set_title(as_text(title), fontsize=axes.xaxis.label.get_fontsize())
        axes.set_xlabel(as_text(LABELS.get(x_name, x_name) if x_label is None else x_label))
        if ax is not None or axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(as_text(LABELS.get(y_name, y_name) if y_label is None else y_label))
        if kind in ("points", "steps") and _spans_decades([x for series in every for x in series.x]):
            axes.set_xscale("log")
            _plain_log_ticks(axes.xaxis)
    for axes in all_axes:
        _scale(axes, y_name, [value for series in every for value in series.y if value is not None])
    if ax is None:
        add_legend(figure, all_axes)
    elif len(all_axes[0].get_legend_handles_labels()[1]) > 1:
        all_axes[0].legend(frameon=False, fontsize="small")
    return figure


def add_legend(figure: Figure, all_axes: Sequence[Axes]) -> None:
    """Below the panels, in as many columns as fit. The figure grows by its height."""
    entries = {
        label: handle for axes in all_axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if len(entries) > 1:
        width = int(figure.get_figwidth() * _CHARACTERS_PER_IN)
        labels = [wrapped(label, width - _HANDLE_CHARACTERS) for label in entries]
        columns = max(1, width // (max(map(len, labels)) + _HANDLE_CHARACTERS))
        rows = math.ceil(len(labels) / columns)
        if isinstance(figure, PaperFigure):
            lines = rows + sum(label.count("\n") for label in labels)
            figure.set_figheight(figure.get_figheight() + 0.17 * lines)
        look: dict[str, Any] = {"frameon": False, "fontsize": TYPE_PT, "columnspacing": 1.2, "handletextpad": 0.5}
        figure.legend(entries.values(), labels, loc="outside lower center", ncols=math.ceil(len(labels) / rows), **look)


def wrapped(text: str, width: int) -> str:
    """Text from `as_text` in lines of a width. No line ends between a dollar sign and its backslash."""
    return textwrap.fill(text.replace(r"\$", "$"), width).replace("$", r"\$")


def _draw(axes: Axes, series: Series, kind: Kind) -> None:
    y, style = np.array(series.y, float), series.style
    x = [as_text(value) if isinstance(value, str) else value for value in series.x]
    margin = np.zeros_like(y) if series.margin is None else np.nan_to_num(np.array(series.margin, float))
    is_named = any(isinstance(value, str) for value in x)
    line: dict[str, Any] = {"color": style.colour, "linestyle": "" if is_named else style.dashes, "linewidth": 1.1}
    line |= {"label": as_text(series.label), "marker": style.marker}
    if kind == "points":
        axes.plot(x, y, markersize=4, **line)
        if margin.any():
            axes.errorbar(x, y, margin, fmt="none", ecolor=style.colour, capsize=2, elinewidth=0.8, capthick=0.8)
    else:
        is_stepped = kind == "steps"
        every = max(1, int(np.isfinite(y).sum()) // 8)
        axes.plot(x, y, markevery=every, markersize=3, drawstyle="steps-post" if is_stepped else "default", **line)
        band: dict[str, Any] = {"color": style.colour, "alpha": 0.2, "linewidth": 0}
        axes.fill_between(x, y - margin, y + margin, step="post" if is_stepped else None, **band)
    if is_named:
        axes.tick_params("x", labelrotation=20)


def _draw_bars(axes: Axes, series: Series, place: int, count: int) -> None:
    """Side by side within each bin."""
    width = 0.85 * (series.x[1] - series.x[0] if len(series.x) > 1 else 1) / count
    x = np.array(series.x) + (place - (count - 1) / 2) * width
    margin = np.nan_to_num(np.array(series.margin or 0, float))
    hatch = ("", "///", "...", "xxx", "---")[_DASHES.index(series.style.dashes)]
    look: dict[str, Any] = {"color": series.style.colour, "hatch": hatch, "error_kw": {"elinewidth": 0.7}}
    axes.bar(x, np.array(series.y, float), width, yerr=margin, label=as_text(series.label), **look)


def _spans_decades(values: Sequence[Any]) -> bool:
    """Whether the values lie more evenly on a log scale than on a linear one."""
    if len(set(values)) < 3 or any(isinstance(value, str) or value <= 0 for value in values):
        return False
    low, middle, high = min(values), statistics.median(set(values)), max(values)
    is_crowded = abs(math.log(middle / low) / math.log(high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5)
    return bool(high >= low * _LOG_X_RATIO and is_crowded)


def _scale(axes: Axes, y_name: str, values: Sequence[float]) -> None:
    """An `ax` may hold earlier lines, so the limits follow all that it shows."""
    if y_name in ("pdr", "cbr", "ecdf"):
        axes.set_ylim(0, 1.02)
    elif y_name == "ccdf":
        axes.set_yscale("log")
        shown = [value for line in axes.lines for value in np.ravel(line.get_ydata())]
        axes.set_ylim(max(min((value for value in (*values, *shown) if value > 0), default=0.1) / 2, _LEAST_CCDF), 1.3)
    elif y_name not in ("share", "gain") and values and 0 < min(values) * _LOG_Y_RATIO < max(values):
        axes.set_yscale("log")
        axes.autoscale(axis="y")
        _plain_log_ticks(axes.yaxis)
    elif axes.get_yscale() == "linear":
        axes.update_datalim([(0, 0)], updatex=False)
        axes.autoscale(axis="y")
        if y_name != "gain" and min(values, default=0) >= 0 and not _has_negative_line(axes):
            axes.set_ylim(bottom=0, auto=None)


def _has_negative_line(axes: Axes) -> bool:
    return any(np.any(np.asarray(line.get_ydata(), float) < 0) for line in axes.lines if line.get_marker() != "_")


def _plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())
