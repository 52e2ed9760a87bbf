"""Line charts with intervals, fit for a paper."""

import itertools
import math
import statistics
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from v2xstack.core.terminal import printable
from v2xstack.figures.canvas import TYPE_PT, PaperFigure
from v2xstack.figures.canvas import grid_of as grid_of
from v2xstack.figures.canvas import present as present
from v2xstack.figures.canvas import save as save
from v2xstack.figures.canvas import tidy as tidy
from v2xstack.figures.labels import LABELS as LABELS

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
_ROW_CHARACTERS = 24
_MOST_MARKERS = 12
_Y_LABEL_CHARACTERS = 32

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


def graded_styles(count: int) -> list[Style]:
    """For the rising values of a number: from dark to light."""
    shades = colormaps["viridis"](np.linspace(0, 0.85, count))
    return [Style(colors.to_hex(shade), _MARKERS[index % len(_MARKERS)]) for index, shade in enumerate(shades)]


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
    if y_name in ("ecdf", "ccdf"):
        is_log_x = _has_long_tail(every, y_name)
    else:
        is_log_x = kind == "points" and _spans_decades([x for series in every for x in series.x])
    for axes, (title, lines) in zip(all_axes, panels.items(), strict=True):
        for place, series in enumerate(_in_free_colours(axes, lines)):
            if kind == "bars":
                _draw_bars(axes, series, place, len(lines))
            else:
                _draw(axes, series, kind)
        if title:
            axes.set_title(as_text(title), fontsize=axes.xaxis.label.get_fontsize())
        axes.set_xlabel(as_text(LABELS.get(x_name, x_name) if x_label is None else x_label))
        if ax is not None or axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(
                wrapped(as_text(LABELS.get(y_name, y_name) if y_label is None else y_label), _Y_LABEL_CHARACTERS)
            )
        if is_log_x and _has_values(lines):
            axes.set_xscale("log")
            _plain_log_ticks(axes.xaxis)
    for axes, lines in zip(all_axes, panels.values(), strict=True):
        if y_name in ("pdr", "cbr", "ecdf", "ccdf") or _has_values(lines):
            _scale(axes, y_name, every)
        if ax is None and not _has_values(lines):
            axes.set_xticks([])  # or they would run round 0
    _legend(figure, all_axes, is_ours=ax is None)
    return figure


def comparison_chart(
    panels: Sequence[tuple[str, Sequence[Series]]],
    *,
    ax: Axes | Sequence[Axes] | None = None,
    width_in: float | None = None,
    row_label: str = "",
) -> Figure:
    """A row for each name in the series' `x`, and a panel for each quantity: dots with their intervals."""
    names = list(dict.fromkeys(name for _, lines in panels for series in lines for name in series.x))
    labels = [wrapped(as_text(name), _ROW_CHARACTERS) for name in names]
    row_in = max(0.12 * max(len(lines) for _, lines in panels), 0.14 * max(x.count("\n") + 1 for x in labels)) + 0.08
    figure, all_axes = grid_of(len(panels), ax=ax, width_in=width_in, panel_height_in=0.6 + row_in * len(names))
    for axes, (quantity, lines) in zip(all_axes, panels, strict=True):
        for place, series in enumerate(lines):
            rows = np.array([names.index(name) for name in series.x]) + 0.7 * ((place + 0.5) / len(lines) - 0.5)
            values, margins = np.array(series.y, float), np.array(series.margin, float)
            look: dict[str, Any] = {"color": series.style.colour, "linestyle": ""}
            axes.plot(values, rows, marker=series.style.marker, markersize=4, label=as_text(series.label), **look)
            axes.errorbar(values, rows, xerr=margins, capsize=2, elinewidth=0.8, capthick=0.8, **look)
        axes.set_yticks(range(len(names)), labels)
        axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=wrapped(as_text(quantity), 32 if len(panels) > 1 else 40))
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
    all_axes[0].set_ylabel(as_text(row_label))
    _legend(figure, all_axes, is_ours=ax is None)
    return figure


def _legend(figure: Figure, all_axes: Sequence[Axes], *, is_ours: bool) -> None:
    """The layout of the user's figure is the user's, so there the legend takes the emptiest corner."""
    if is_ours:
        add_legend(figure, all_axes)
    elif all_axes[0].get_legend_handles_labels()[1]:
        all_axes[0].legend(frameon=False, fontsize="small")


def add_legend(figure: Figure, all_axes: Sequence[Axes]) -> None:
    """Below the panels, in as many columns as fit. The figure grows by its height."""
    entries = {
        label: handle for axes in all_axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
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
    lines = text.replace(r"\$", "$").split("\n")
    return "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in lines).replace("$", r"\$")


def _in_free_colours(axes: Axes, lines: Sequence[Series]) -> list[Series]:
    """A colour that an earlier plot has used in these axes is changed, while there are others."""
    used, wanted = {str(line.get_color()) for line in axes.lines}, dict.fromkeys(each.style.colour for each in lines)
    free = (colour for colour in COLOURS if colour not in used and colour not in wanted)
    changed = {colour: next(free, colour) if colour in used else colour for colour in wanted}
    return [each._replace(style=each.style._replace(colour=changed[each.style.colour])) for each in lines]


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
        axes.plot(
            x,
            y,
            markevery=0.15 if np.isfinite(y).sum() > _MOST_MARKERS else None,
            markersize=3,
            drawstyle="steps-post" if is_stepped else "default",
            **line,
        )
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


def _has_values(lines: Sequence[Series]) -> bool:
    """Without any, matplotlib finds no limits for a log scale."""
    return any(value is not None for series in lines for value in series.y)


def _spans_decades(values: Sequence[Any]) -> bool:
    """Whether the values lie more evenly on a log scale than on a linear one."""
    if len(set(values)) < 3 or any(isinstance(value, str) or value <= 0 for value in values):
        return False
    low, middle, high = min(values), statistics.median(set(values)), max(values)
    is_crowded = abs(math.log(middle / low) / math.log(high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5)
    return bool(high >= low * _LOG_X_RATIO and is_crowded)


def _has_long_tail(every: Sequence[Series], y_name: str) -> bool:
    """Whether a distribution reaches so far beyond its median that a linear scale would hide its body."""
    points = [(x, y) for series in every for x, y in zip(series.x, series.y, strict=True) if y is not None]
    upper_half = [x for x, y in points if (y >= 0.5) == (y_name == "ecdf")]
    return bool(upper_half and min(x for x, _ in points) > 0 and max(upper_half) > _LOG_X_RATIO * min(upper_half))


def _scale(axes: Axes, y_name: str, every: Sequence[Series]) -> None:
    """An `ax` may hold earlier lines, so the limits follow all that it shows."""
    values = [value for series in every for value in series.y if value is not None]
    if y_name in ("pdr", "cbr", "ecdf"):
        axes.set_ylim(0, 1.02)
    elif y_name == "ccdf":
        earlier = axes.get_ylim()[0] if axes.get_yscale() == "log" else 1
        axes.set_yscale("log")
        axes.yaxis.set_minor_locator(ticker.NullLocator())
        axes.set_ylim(min(earlier, max(_least_certain(every) / 3, _LEAST_CCDF)), 1.3)
    elif y_name not in ("share", "gain") and values and 0 < min(values) * _LOG_Y_RATIO < max(values):
        axes.set_yscale("log")
        axes.autoscale(axis="y")
        _plain_log_ticks(axes.yaxis)
    elif axes.get_yscale() == "linear":
        axes.update_datalim([(0, 0)], updatex=False)
        axes.autoscale(axis="y")
        if y_name != "gain" and min(values, default=0) >= 0 and not _has_negative_line(axes):
            axes.set_ylim(bottom=0, auto=None)


def _least_certain(every: Sequence[Series]) -> float:
    """The least share that its interval sets apart from 0. Further down, a log scale shows only bands."""
    pairs = [
        pair
        for series in every
        for pair in zip(series.y, itertools.repeat(0) if series.margin is None else series.margin, strict=False)
    ]
    return float(min([0.03, *(value for value, margin in pairs if value and value > (margin or 0))]))


def _has_negative_line(axes: Axes) -> bool:
    return any(np.any(np.asarray(line.get_ydata(), float) < 0) for line in axes.lines if line.get_marker() != "_")


def _plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
