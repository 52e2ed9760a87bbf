"""A user's function as one run of a sweep: what it must take, and what it may return."""

import copy
import dis
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from v2xstack.core.errors import SettingError, unknown_name, warn
from v2xstack.experiments.labels import label, name_of
from v2xstack.metrics.measures import Row
from v2xstack.metrics.result import Result
from v2xstack.simulation.simulation import closing_simulations

Study = Callable[..., Result | Mapping[str, Any]]
_COLUMNS = ("trials", "failed", "unsettled", "seeds", "error", "traceback", "trace", "settings")  # a sweep's own
_PARTS = (  # of a stored run
    *("notes", "versions", "over_time", "pdr_by_distance", "rri_distribution", "distributions"),
    *("other_flows", "watched", "recorded", "recordings"),
)
_ECHOED = ("duration_s", "warmup_s", "vehicles")  # what a result only repeats


class MisuseError(SettingError):
    """The function breaks its contract. Its other runs would too, so the sweep stops."""


class Call(NamedTuple):
    function: Study
    arguments: dict[str, Any]
    point: dict[str, Any]  # the arguments' labels
    seed: int

    def run(self) -> Result | Row:
        """It gets copies, as on a worker, so that no run sees what another did to a list or a model."""
        with closing_simulations():
            returned = self.function(seed=self.seed, **copy.deepcopy(self.arguments))
        if isinstance(returned, Result):
            self._check_echoes(returned.scalars() | getattr(returned, "recorded", {}))
            return returned
        if not (isinstance(returned, Mapping) and returned):
            raise self._misuse(f"returned {returned!r:.60}; it must return a Result, or a dict of numbers")
        self._check_echoes(returned)
        own = {name: value for name, value in returned.items() if name not in (*self.point, "seed", "format_version")}
        return {"seed": self.seed} | {name: self._number(name, value) for name, value in own.items()}

    def _check_echoes(self, returned: Mapping[str, Any]) -> None:
        """A row has one column for each name."""
        if returned.get("seed", self.seed) != self.seed:
            raise self._misuse(f"ran with seed {returned['seed']}; pass its own on, as in Simulation(seed=seed)")
        for axis in returned.keys() & self.point.keys():
            if label(returned[axis]) != self.point[axis]:
                raise self._misuse(f"gave {axis} = {returned[axis]!r:.60}, and has an axis of that name; rename one")

    def _number(self, name: Any, value: Any) -> float | None:
        if not isinstance(name, str) or not name or name in (*_COLUMNS, *_PARTS):
            raise self._misuse(f"returned a value under {name!r}, which cannot name a metric; choose another name")
        value = value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value
        if value is None or isinstance(value, int):
            return value
        if not isinstance(value, numbers.Real):
            raise self._misuse(f"returned {name} = {value!r:.60}; each value must be a number, or None if undefined")
        if math.isinf(value):
            raise SettingError(f"{name} = {value}: has no mean; return None for what is undefined")
        return None if math.isnan(value) else float(value)

    def _misuse(self, problem: str) -> MisuseError:
        given = ", ".join(f"{name}={value!r}" for name, value in {"seed": self.seed, **self.point}.items())
        return MisuseError(f"{name_of(self.function)}({given}) {problem}")


def check_axes(function: Study, axes: Collection[Any]) -> None:
    """Refuse axes that the function cannot take, or that could not be told from a metric."""
    name, metrics = name_of(function), {field.name for field in attrs.fields(Result) if field.repr}  # not its tables
    for axis in axes:
        if not isinstance(axis, str):
            raise SettingError(f"the axis {axis!r} must be named as an argument of {name}, in text")
        if axis in (*metrics, *_COLUMNS, "format_version") and axis not in _ECHOED:
            raise SettingError(f"the axis {axis} has the name of a metric or column of the results; choose another")
    if isinstance(function, functools.partial):
        for bound in sorted(function.keywords.keys() & {"seed", *axes}):
            raise SettingError(f"{bound} is given twice: by functools.partial, and by the sweep")
    if inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function):
        raise SettingError(f"{name} must be a plain function that returns a Result, or a dict of numbers")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        if "seed" not in signature.parameters:
            raise SettingError(f"{name} must take the argument seed, and pass it on as in Simulation(seed=seed)")
        for axis in (axis for axis in axes if axis not in signature.parameters):
            raise unknown_name(f"argument of {name}:", axis, signature.parameters.keys() - {"seed"})
    try:
        signature.bind(seed=1, **dict.fromkeys(axes))
    except TypeError as error:
        raise SettingError(f"{name} cannot be called with the seed and the axes as keywords: {error}") from None
    for axis in _unread(function, axes):
        warn(f"{name} never uses its argument {axis}, so that axis has no effect")


def _unread(function: Any, names: Collection[str]) -> list[str]:
    code = getattr(getattr(function, "func", function), "__code__", None)
    if code is None or {"locals", "vars", "eval", "exec"} & set(code.co_names):
        return []
    loads = [step.argval for step in dis.get_instructions(code) if "LOAD_FAST" in step.opname]
    read = {name for loaded in loads for name in (loaded if isinstance(loaded, tuple) else [loaded])}
    return [name for name in names if name in code.co_varnames and name not in (*read, *code.co_cellvars)]


def warn_of_idle_seed(function: Study, runs_by_point: Collection[list[Row]]) -> None:
    """A dict does not tell which seed made it, but equal trials do."""
    repeated = [[run | {"seed": None} for run in runs] for runs in runs_by_point if len(runs) > 1]
    if repeated and all(run == runs[0] and "compiled" not in run for runs in repeated for run in runs):
        warn(
            f"{name_of(function)} returned the same for every seed, so its intervals have no width; "
            "does it pass its seed on, as in Simulation(seed=seed)?"
        )
