"""A whole run as validated settings: the same from Python, a TOML file and `--set`."""

import contextlib
import copy
import functools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import attrs

from v2xstack.core import specs
from v2xstack.core.blame import Blame
from v2xstack.core.errors import SettingError, warn
from v2xstack.core.files import PathLike
from v2xstack.core.garbage import collecting_rarely
from v2xstack.core.notes import notes_of
from v2xstack.core.progress import progress_function
from v2xstack.metrics.result import Result
from v2xstack.node.equipment import warn_if_held, warn_of_idle_combining, warn_of_idle_priorities
from v2xstack.radio.mobility import offers
from v2xstack.simulation import scenario_file
from v2xstack.simulation.groups import Groups
from v2xstack.simulation.outfit import STACK_KINDS, Outfit
from v2xstack.simulation.scenario_keys import MODEL_BASES as MODEL_BASES
from v2xstack.simulation.scenario_keys import SECTIONS as SECTIONS
from v2xstack.simulation.scenario_keys import RunSettings as RunSettings
from v2xstack.simulation.scenario_keys import flattened as flattened
from v2xstack.simulation.scenario_keys import merged, preset_values, section
from v2xstack.simulation.simulation import MAX_DURATION_S, Simulation, dismantle, last_fifth

_OWN_ATTRIBUTES = ("_changes", "_values", "_sections", "_models", "_outfit", "_groups", "_resolved")
_DEFAULT_DURATION_S = 25.0


class Scenario:
    """The settings of one run, checked when it is made and never changed.

    `Scenario({"rri": "aoi-rri", "mac.threshold_dbm": -93})` is the preset `paper` with two changes.
    Keys are dotted or nested. A model is a SPEC, a class or an instance. Under `groups.NAME`, some of the
    nodes get a stack and a result of their own.
    """

    def __init__(self, settings: Mapping[str, Any] | None = None, *, preset: str = "paper") -> None:
        self._changes: tuple[dict[str, Any], ...] = ()  # in turn, to go on top of another preset
        self._change({"preset": preset} | flattened(settings or {}))
        self._resolve()

    @classmethod
    def load(
        cls, path: PathLike, settings: Mapping[str, Any] | None = None, *, preset: str | None = None
    ) -> "Scenario":
        """A scenario file, on its own preset or the given one, with `settings` on top.

        The Python files that it names as models are run, so load only a file that you trust.
        """
        stored, stored_preset = scenario_file.read(path)
        scenario = cls.__new__(cls)
        scenario._changes, on_top = (), flattened(settings or {})
        try:
            scenario._change(flattened(stored) | {"preset": on_top.pop("preset", preset or stored_preset)})
        except SettingError as error:
            raise scenario_file.located(path, error) from None
        try:
            scenario._change(on_top)
            scenario._resolve()
        except SettingError as error:
            raise scenario_file.located(path, error, but=on_top) from None
        return scenario

    def with_settings(self, settings: Mapping[str, Any]) -> "Scenario":
        """A copy with changes. Naming another model drops the parameters of the old one.

        Another `preset` goes under all that was set.
        """
        scenario = copy.copy(self)  # with whatever a subclass keeps
        scenario._change(flattened(settings))
        scenario._resolve()
        return scenario

    def with_seed(self, seed: int) -> "Scenario":
        """A copy that shares the models, so no file is read again."""
        scenario, seed = copy.copy(self), RunSettings(seed=seed).seed
        scenario._values, scenario._resolved = self._values | {"seed": seed}, self._resolved | {"seed": seed}
        scenario._changes += ({"seed": seed},)
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """Every setting as resolved, nested as in a scenario file."""
        return specs.plain(self._resolved)  # type: ignore[no-any-return]

    def save(self, path: PathLike) -> None:
        """Write a scenario file that repeats this run. What was left open or at its default stays so."""
        resolved, paper = flattened(self.to_dict()), preset_values("paper")
        given = {key: value for key, value in resolved.items() if key in self._values and key not in self._models}
        for key, model in self._models.items():
            is_default = key in paper and _saved(model) == paper[key].source
            given |= {} if is_default or key.startswith("groups.") else {key: _saved(model)}
        for name, group in self._groups.by_name.items():
            for own in group.given:
                # It would inherit what the fleet's model has changed, so that is written out too.
                key, inherited = f"groups.{name}.{own}", self._models.get(own)
                if key in self._models:
                    given[key] = _saved(self._models[key], specs.changed_values(inherited) if inherited else ())
                elif key in resolved:
                    given[key] = resolved[key]
        if type(self).build is not Scenario.build or type(self).run is not Scenario.run:
            warn(f"{path} holds the settings alone, and not what {type(self).__name__} adds to them")
        scenario_file.write(path, given or {"preset": "paper"})

    def model(self, kind: str) -> Any:
        """The template of one kind of model, such as "rri" or "mobility"; or of a key such as "groups.trucks.rri"."""
        return self._models[kind]

    @property
    def duration_s(self) -> float:
        return float(self._resolved["duration_s"])

    def build(self) -> Simulation:
        """The simulation at time 0, with its vehicles equipped."""
        models, sections = self._models, self._sections
        simulation = Simulation(
            self._resolved["seed"],
            warmup_s=self._resolved["warmup_s"],
            channel=models["channel"],
            error_model=models["error_model"],
            **{name: sections[name] for name in ("phy", "metrics", "medium")},
        )
        with contextlib.ExitStack() as on_failure:
            on_failure.enter_context(simulation)
            vehicles = simulation.add_vehicles(models["mobility"])
            vehicles.each(lambda vehicle: vehicle.equip(self._outfit.equipment))
            self._groups.install(simulation, vehicles)
            on_failure.pop_all()
        return simulation

    def run(
        self, *, progress: Callable[[float], object] | bool | None = None, trace: PathLike | None = None, **filters: Any
    ) -> Result:
        """Simulate to the end. `trace` and `filters` are the arguments of `Simulation.trace`."""
        if filters and trace is None:
            raise SettingError(f"{', '.join(filters)} can be given only with a trace")
        show = progress_function(progress, "Simulated seconds", self.duration_s)
        simulation = self.build()
        groups = self._groups.names_of(simulation.nodes)
        with simulation, collecting_rarely(len(simulation.nodes)):
            with simulation.trace(trace, settings=self.to_dict(), **filters) if trace else contextlib.nullcontext():
                result = simulation.run(self.duration_s, progress=show or False)
            if offers(self._models["mobility"], "newcomers"):
                groups = self._groups.names_of(simulation.nodes)
                self._groups.warn_of_missing({node.id: groups.get(node.id) for node in simulation.nodes})
            dismantle(simulation)
        fitted = [f"fitted settings: {self._resolved['fitted']}"] if "fitted" in self._resolved else []
        notes = dict.fromkeys([*fitted, *notes_of(models_of(self)), *result.notes])
        nodes = [row | {"group": groups.get(row["node"])} for row in result.nodes] if groups else result.nodes
        return attrs.evolve(result, settings=self.to_dict(), notes=list(notes), nodes=nodes)

    def _change(self, settings: dict[str, Any]) -> None:
        self._changes += ({key: value for key, value in settings.items() if key != "preset"},)
        if "preset" in settings:
            self._values = functools.reduce(merged, self._changes, preset_values(settings["preset"]))
        else:
            self._values = merged(self._values, settings)

    def _resolve(self) -> None:
        values = self._values
        self._sections = {name: section(name, kind, values) for name, kind in SECTIONS.items()}
        run, phy = section("", RunSettings, values), self._sections["phy"]
        shared = {kind: values[kind].build(base) for kind, base in MODEL_BASES.items() if kind not in STACK_KINDS}
        self._outfit, self._groups = Outfit(values, phy), Groups(values, phy)
        self._models: dict[str, Any] = dict.fromkeys(MODEL_BASES) | shared | self._outfit.models
        for name, group in self._groups.by_name.items():
            self._models |= {f"groups.{name}.{key}": model for key, model in group.models.items()}
        with Blame(mobility := shared["mobility"]):
            duration_s = run.duration_s or float(mobility.span_s() or _DEFAULT_DURATION_S)
        if duration_s > MAX_DURATION_S:
            raise SettingError(
                f"{specs.title_of(mobility)} lasts {duration_s:g} s, and a run at most {MAX_DURATION_S:g} s; "
                "shorten it, or set duration_s"
            )
        with Blame(mobility):
            warmup_s = mobility.suggested_warmup_s(duration_s) if run.warmup_s is None else run.warmup_s
            if not (duration_s > 0 and 0 <= (warmup_s or 0) < math.inf):
                raise ValueError(f"its span of {duration_s} s or warm-up of {warmup_s} s is no length of time")
        if warmup_s is None:
            warmup_s = last_fifth(round(duration_s * 1000), self._sections["medium"].update_ms) / 1000
        if round(min(warmup_s, duration_s) * 1000) >= round(duration_s * 1000):
            raise SettingError(f"warmup_s = {warmup_s:g} must be before the end of the run at {duration_s:g} s")
        outfits = [self._outfit, *(group.outfit for group in self._groups.by_name.values())]
        for outfit in outfits:
            warn_if_held(outfit.models["rri"], warmup_s)
        is_replay = hasattr(mobility, "path") and not offers(mobility, "newcomers")
        if duration_s > (span_s := mobility.span_s() or duration_s) and is_replay:
            warn(f"the mobility file ends after {span_s:g} s, and the run at {duration_s:g} s")
        warn_of_idle_priorities([outfit.equipment for outfit in outfits])
        warn_of_idle_combining([outfit.equipment for outfit in outfits], phy)
        self._resolved = {
            "seed": run.seed,
            "duration_s": duration_s,
            "warmup_s": warmup_s,
            **({"fitted": run.fitted} if run.fitted else {}),
            **{kind: specs.describe(shared[kind]) if kind in shared else None for kind in MODEL_BASES},
            **{name: attrs.asdict(each) for name, each in self._sections.items()},
            **self._outfit.described(),
            **self._groups.described(),
        }


def models_of(scenario: Scenario) -> list[specs.Model]:
    """The fleet's and the groups'."""
    return [model for model in scenario._models.values() if model is not None]


def added_to(scenario: Scenario) -> dict[str, Any]:
    """The attributes that a subclass or a script gave it."""
    return {name: value for name, value in vars(scenario).items() if name not in _OWN_ATTRIBUTES}


def _saved(model: specs.Model | None, also: Collection[str] = ()) -> dict[str, Any] | str | None:
    """Its name, with the parameters that differ from their defaults."""
    if model is None:
        return None
    changed = specs.changed_values(model)
    values = {name: value for name, value in specs.describe(model).items() if name in changed or name in also}
    return {"model": specs.name_of(model), **values} if values else specs.name_of(model)
