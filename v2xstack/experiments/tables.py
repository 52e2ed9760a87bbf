"""A sweep's estimates as rows of numbers, as text and as LaTeX."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

from v2xstack.core.errors import SettingError
from v2xstack.core.terminal import printable
from v2xstack.experiments.layout import Layout
from v2xstack.experiments.statistics import Estimate, with_interval
from v2xstack.metrics.measures import Row

PARTIAL = "(n of m): the value is undefined in some trials, and is of the others alone."
_MOST_DECIMALS = 8
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these two would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def joined(*groups: Row) -> Row:
    """Columns side by side. A name that is taken, as by an axis, gets an underscore."""
    row: Row = {}
    for group in groups:
        for name, value in group.items():
            while name in row:
                name += "_"
            row[name] = value
    return row


def is_partial(estimate: Estimate, trials: int) -> bool:
    return 0 < estimate.trials < trials


def interval_columns(name: str, estimates: Sequence[Estimate], trials: Sequence[int]) -> list[Row]:
    """With a count of the trials that have a value, if somewhere not all have."""
    is_counted = any(map(is_partial, estimates, trials))
    return [with_interval(name, each) | ({f"{name}_trials": each.trials} if is_counted else {}) for each in estimates]


def as_text(estimates: Sequence[Estimate], trials: Iterable[int], digits: int | None = None) -> list[str]:
    """A column of "value ± margin", each with as many decimals as the finest needs."""
    digits = max(map(_decimals, estimates), default=0) if digits is None else digits
    return [
        (estimate.text(digits) if digits <= _MOST_DECIMALS else _scientific(estimate))
        + f" ({estimate.trials} of {count})" * is_partial(estimate, count)
        for estimate, count in zip(estimates, trials, strict=True)
    ]


def metric_column(layout: Layout, metric: str, digits: int | None = None) -> list[str]:
    estimates = [trials.estimate(metric) for _, trials in layout.trials]
    return as_text(estimates, (len(trials.runs) for _, trials in layout.trials), digits)


def text_rows(layout: Layout, metrics: Sequence[str]) -> list[Row]:
    columns = [[{metric: cell} for cell in metric_column(layout, metric)] for metric in metrics]
    return [
        joined({axis: point[axis] for axis in layout.varied_axes}, {"trials": len(trials.runs)}, *cells)
        for (point, trials), *cells in zip(layout.trials, *columns, strict=True)
    ]


def latex(layout: Layout, metrics: Sequence[str], digits: int | Mapping[str, int] | None) -> str:
    """A `tabular` with booktabs' rules."""
    decimals = digits if isinstance(digits, Mapping) else dict.fromkeys(metrics, digits)
    if any(name not in metrics or count not in (None, *range(_MOST_DECIMALS + 1)) for name, count in decimals.items()):
        raise SettingError(f"digits = {digits!r}: must be from 0 to {_MOST_DECIMALS}, for all or for some of {metrics}")
    axes = layout.varied_axes
    head = [*map(layout.axis_label, axes), *(layout.metric_label(metric, is_short=True) for metric in metrics)]
    columns = [[_escaped(layout.value_label(point[axis])) for point, _ in layout.trials] for axis in axes]
    columns += [list(map(_as_math, metric_column(layout, metric, decimals.get(metric)))) for metric in metrics]
    rows = [f"{' & '.join(row)} \\\\" for row in (map(_escaped, head), *zip(*columns, strict=True))]
    start = f"\\begin{{tabular}}{{{'l' * len(axes)}{'r' * len(metrics)}}}"
    return "\n".join([start, r"\toprule", rows[0], r"\midrule", *rows[1:], r"\bottomrule", r"\end{tabular}", ""])


def _decimals(estimate: Estimate) -> int:
    """Enough for three figures of the value, and for the first of its margin; never over five of the value."""
    if not estimate.value:
        return 0
    if not estimate.margin and float(estimate.value).is_integer():
        return 0
    size = math.floor(math.log10(abs(estimate.value)))
    margin_size = math.floor(math.log10(estimate.margin)) if estimate.margin else size
    return max(0, 2 - size, min(-margin_size, 4 - size))


def _scientific(estimate: Estimate) -> str:
    if estimate.value is None:
        return "-"
    return f"{estimate.value:.2e}" + ("" if estimate.margin is None else f" ± {estimate.margin:.1e}")


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(character, character) for character in printable(text)))


def _as_math(cell: str) -> str:
    number, bracket, count = cell.partition(" (")
    number = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number).replace("±", r"\pm")
    return "--" if cell == "-" else f"${number}${bracket}{count}"
