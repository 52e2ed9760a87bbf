"""A sweep's axes, and the point that a user means."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import Any

from v2xstack.core import registry, specs
from v2xstack.core.errors import SettingError, V2xError, unknown_name
from v2xstack.experiments.labels import label
from v2xstack.experiments.plan import DENSITY
from v2xstack.experiments.store import Record
from v2xstack.simulation.scenario import MODEL_BASES

Point = Mapping[str, Any]
Key = tuple[Any, ...]
_LEADERS = {DENSITY: ("preset", "mobility"), "rri": ("preset",)}


class Grid:
    """A model is named as on its axis, or by its class or an instance."""

    def __init__(self, axes: Mapping[str, Sequence[Any]], records: Sequence[Record]) -> None:
        self.axes = {name: sorted(values) if are_numbers(values) else list(values) for name, values in axes.items()}
        self._records = records

    @functools.cached_property
    def followers(self) -> list[str]:
        """Axes that vary only because a preset or a mobility model brings its own value."""

        def count(names: Sequence[str]) -> int:
            return len({tuple(record["point"][name] for name in names) for record in self._records})

        leaders = {axis: [name for name in names if name in self.axes] for axis, names in _LEADERS.items()}
        return [
            axis
            for axis, names in leaders.items()
            if 1 < len(self.axes.get(axis, ())) == count([axis]) and count([*names, axis]) == count(names)
        ]

    def key(self, point: Any) -> Key:
        """Its value on each axis. An axis with one value may be left out, and so may a follower."""
        given = self.resolved(point)
        if missing := [axis for axis in self.followers if axis not in given]:
            match: Point = next((run["point"] for run in self._records if run["point"].items() >= given.items()), {})
            given |= {axis: match[axis] for axis in missing if match}
        for name, values in self.axes.items():
            if name not in given and len(values) > 1:
                raise SettingError(f"the point {given} needs {name} to be one of {values}")
        return tuple(given.get(name, values[0]) for name, values in self.axes.items())

    def point(self, key: Key) -> dict[str, Any]:
        return dict(zip(self.axes, key, strict=True))

    def resolved(self, point: Any) -> dict[str, Any]:
        """Values for some of the axes, as they stand there."""
        if not isinstance(point, Mapping):
            if getattr(point, "kind", None) not in MODEL_BASES:
                raise SettingError(f"a point is a dict such as {{'rri': 'fixed:100'}}, or a model; not {point!r}")
            point = {point.kind: point}
        given = {self.axis(name): self._on_axis(self.axis(name), value) for name, value in point.items()}
        for name, value in given.items():
            if value not in self.axes[name]:
                raise SettingError(f"the point {given} needs {name} to be one of {self.axes[name]}")
        return given

    def axis(self, name: str) -> str:
        name = DENSITY if name == f"mobility.{DENSITY}" else name
        if name not in self.axes:
            raise unknown_name("axis", str(name), self.axes)
        return name

    def _on_axis(self, axis: str, value: Any) -> Any:
        """A class stands for its defaults, or else for its only value on the axis."""
        if axis not in MODEL_BASES or not isinstance(value, type | specs.Model):
            return label(value)
        stored = {record["point"][axis]: record["settings"].get(axis) for record in self._records}
        if not all(isinstance(settings, dict) and "model" in settings for settings in stored.values()):
            return label(value)  # the axis is an argument of a function
        name = registry.name_of(axis, value if isinstance(value, type) else type(value))
        same, text = [], name
        with contextlib.suppress(V2xError):
            model = specs.build(MODEL_BASES[axis], value)
            text, varied = specs.spec_text(model), {key.rpartition(".")[2] for key in self.axes if key != axis}
            wanted = {key: item for key, item in specs.describe(model).items() if key not in varied}
            same = [shown for shown, settings in stored.items() if settings.items() >= wanted.items()]
        if isinstance(value, type) and not same:
            same = [shown for shown, settings in stored.items() if settings["model"] == name]
        return same[0] if len(same) == 1 and text not in stored else text


def are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
