"""How a sweep's points are set out in a figure or a table: along an x axis, by scheme, under which labels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from v2xstack.experiments import metric_names
from v2xstack.experiments.grid import Point
from v2xstack.experiments.plan import DENSITY
from v2xstack.experiments.trials import Trials
from v2xstack.figures.labels import HEADINGS, LABELS


class Look(NamedTuple):
    """What the user has chosen for one figure."""

    ax: Any = None
    width_in: float | None = None
    x_label: str | None = None
    y_label: str | None = None


@attrs.frozen
class Layout:
    axes: Mapping[str, Sequence[Any]]
    x_axis: str | None
    trials: Sequence[tuple[Point, Trials]]
    labels: Mapping[Any, str]  # the user's, for axes, metrics, watches, flows and the text on an axis

    @property
    def varied_axes(self) -> list[str]:
        return [name for name, values in self.axes.items() if len(values) > 1]

    @property
    def scheme_axes(self) -> list[str]:
        return [name for name in self.varied_axes if name != self.x_axis]

    def metric_label(self, metric: str, *, is_short: bool = False) -> str:
        return metric_names.label(metric, self.labels, is_short=is_short)

    def axis_label(self, axis: str) -> str:
        ours = {DENSITY: LABELS[DENSITY], "rri": HEADINGS["rri"]}
        return self.labels.get(axis, ours.get(axis, axis))

    def value_label(self, value: Any) -> str:
        if isinstance(value, str):
            return self.labels.get(value, value)
        return f"{value:.12g}" if isinstance(value, float) else str(value)

    def point_label(self, point: Point, axes: Sequence[str]) -> str:
        """Text speaks for itself; a number needs the name of its axis."""

        def setting(axis: str) -> str:
            text = self.value_label(point[axis])
            if isinstance(point[axis], str):
                return text
            return (
                f"{text} veh/km"
                if axis == DENSITY and axis not in self.labels
                else f"{self.labels.get(axis, axis)} = {text}"
            )

        return ", ".join(map(setting, axes))
