"""From axes to the list of runs."""

import hashlib
import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from v2xstack.core import specs
from v2xstack.core.digests import digest
from v2xstack.core.errors import SettingError, unknown_name, warn
from v2xstack.core.settings import convert
from v2xstack.experiments import shipping
from v2xstack.experiments.calls import Call
from v2xstack.experiments.fingerprints import fingerprint
from v2xstack.experiments.labels import cell as cell
from v2xstack.simulation.scenario import Scenario
from v2xstack.simulation.scenario_keys import flattened, names_model

DENSITY = "density_per_km"
PANELS = (20, 60, 120, 160)  # the densities of the paper's figures
MAX_RUNS = 200_000
_DENSITY_KEY = f"mobility.{DENSITY}"


class Job(NamedTuple):
    """One run. `point` has its value on each axis, by column name."""

    point: dict[str, Any]
    seed: int
    task: Scenario | Call
    code: dict[str, str]
    modules: list[Any]
    trace: str | None = None  # the name of its trace file

    @property
    def name(self) -> str:
        return run_name(self.point, self.seed)

    def record(self) -> dict[str, Any]:
        """What is stored of a run, whether it succeeds or not."""
        settings = self.task.to_dict() if isinstance(self.task, Scenario) else {}
        return {"point": self.point, "seed": self.seed, "settings": settings, "code": self.code}

    def payload(self) -> bytes:
        """The task with the user's own code inside, for a worker that has neither files nor script."""
        try:
            return shipping.dumps(self.task, self.modules)
        except Exception as error:
            what = "the models" if isinstance(self.task, Scenario) else "the function and arguments"
            raise SettingError(f"{what} of {self.point} cannot be sent to a worker: {error}; use jobs=1") from None


class Plan(NamedTuple):
    axes: dict[str, list[Any]]  # by column name
    base: dict[str, Any]  # the settings that no axis touches, with the first seed, under dotted keys
    jobs: list[Job]

    def stamp(self, job: Job) -> str:
        """What tells this sweep's runs from those of another with the same points."""
        return digest(json.dumps([self.base, job.code], sort_keys=True))


def run_name(point: Mapping[str, Any], seed: int) -> str:
    return f"{hashlib.blake2b(json.dumps(point, sort_keys=True).encode(), digest_size=8).hexdigest()}-{seed}"


def trial_seeds(axes: Mapping[str, Any], trials: int, first: int) -> range:
    """The seeds of each point, if these axes and trials make a sweep."""
    if not isinstance(axes, Mapping):
        raise SettingError(f"axes = {axes!r}: must be a dict with a list of values for each setting")
    count = convert("trials", trials, int)
    if count < 1:
        raise SettingError(f"trials = {trials}: must be at least 1")
    seeds = range(first, first + count)
    for key, values in axes.items():
        if key == "seed":
            raise SettingError("the seed is no axis: trials use the first seed and those after it")
        if isinstance(values, str | bytes) or not hasattr(values, "__len__") or len(values) == 0:
            raise SettingError(f"the axis {key} needs a list of values, not {values!r}")
        count *= len(values)
    if count > MAX_RUNS:
        raise SettingError(f"this sweep has {count:,} runs; the limit is {MAX_RUNS:,}")
    return seeds


def make_plan(scenario: Scenario, axes: Mapping[str, Any], trials: int) -> Plan:
    """Every run's settings are checked here, before the first one starts."""
    base, given, jobs = scenario.to_dict(), dict[str, Any](), []
    seeds = trial_seeds(axes, trials, base["seed"])
    for name, listed in axes.items():
        key = _DENSITY_KEY if name == DENSITY else name.removesuffix(".model")
        if key in given:
            warn(f"the axis {key} is given twice; {listed!r} is used, and not {given[key]!r}")
        if isinstance(listed, Mapping):
            warn(f"the axis {key} is a dict, of which only the keys are used")
        table, _, rest = key.partition(".")
        if table in ("groups", "watch") and rest.partition(".")[0] not in base.get(table, ()):
            raise unknown_name(table.removesuffix("s"), rest.partition(".")[0], base.get(table, ()))
        given[key] = listed
    for values in itertools.product(*given.values()):
        changes = dict(zip(given, values, strict=True))
        varied = scenario.with_settings(changes)
        point, (code, modules) = _point(varied, changes), fingerprint(varied)
        jobs += [Job(point, seed, varied.with_seed(seed), code, modules) for seed in seeds]
    seen: set[str] = set()
    for job in jobs:
        if job.name in seen:
            raise SettingError(f"two points of this sweep are both {job.point}; give each value once")
        seen.add(job.name)
    columns = {name: _distinct([job.point[name] for job in jobs]) for name in jobs[0].point}
    on_axis = {"rri", _DENSITY_KEY, *given}
    return Plan(columns, {key: value for key, value in flattened(base).items() if key not in on_axis}, jobs)


def _point(scenario: Scenario, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A SPEC stands as it was typed; any other value as it was resolved, so that 60 and "60.0" agree."""
    resolved = flattened(scenario.to_dict())
    point = {"rri": specs.spec_text(scenario.model("rri")), DENSITY: resolved.get(_DENSITY_KEY)}
    for key, value in changes.items():
        if key == "preset" or (names_model(key) and isinstance(value, str)):
            point[key] = value.strip()
        elif names_model(key):
            point[key] = "none" if value is None else specs.spec_text(scenario.model(key))
        elif isinstance(value, Mapping):
            raise SettingError(f"the axis {key} has a table as a value; vary its keys, or sweep a function")
        elif key != _DENSITY_KEY:
            point[key] = resolved.get(key)
    if "rri" not in changes and any(key.startswith("rri.") for key in changes):
        point["rri"] = resolved["rri"]
    return {key: cell(value) for key, value in point.items()}


def _distinct(values: Sequence[Any]) -> list[Any]:
    return list(dict.fromkeys(values))
