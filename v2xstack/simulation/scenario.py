"""A whole run as validated settings: the same from Python, a TOML file and `--set`."""

import contextlib
import copy
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs

from v2xstack.app.app import App
from v2xstack.core import registry, specs
from v2xstack.core.blame import Blame
from v2xstack.core.errors import SettingError, unknown_name, warn
from v2xstack.core.files import PathLike
from v2xstack.core.garbage import collecting_rarely
from v2xstack.core.notes import notes_of
from v2xstack.core.progress import progress_function
from v2xstack.core.settings import setting
from v2xstack.core.specs import Spec
from v2xstack.mac.mac import Mac
from v2xstack.mac.policy import RriPolicy
from v2xstack.mac.selector import ResourceSelector
from v2xstack.mac.settings import MacSettings
from v2xstack.medium.settings import MediumSettings, MetricSettings
from v2xstack.metrics.result import Result
from v2xstack.node.equipment import equip, warn_if_held, warn_of_idle_priorities
from v2xstack.node.stack import Stack
from v2xstack.phy.receiver import Receiver
from v2xstack.radio.channel import Channel
from v2xstack.radio.error_model import ErrorModel
from v2xstack.radio.mobility import Mobility
from v2xstack.radio.settings import PhySettings
from v2xstack.simulation import scenario_file
from v2xstack.simulation.simulation import MAX_DURATION_S, Simulation, dismantle, last_fifth

MODEL_BASES: dict[str, type[specs.Model]] = {
    base.kind: base for base in (RriPolicy, ResourceSelector, App, Mobility, Channel, ErrorModel, Mac, Receiver)
}
SECTIONS: dict[str, Any] = {
    "phy": PhySettings,
    "mac": MacSettings,
    "metrics": MetricSettings,
    "medium": MediumSettings,
}
_DEFAULT_DURATION_S = 25.0


@attrs.frozen(kw_only=True)
class RunSettings:
    seed: int = setting(1, "Seed of every random stream")
    duration_s: float | None = setting(
        None, "Simulated time; none: the mobility's span, or 25", minimum=0.001, maximum=MAX_DURATION_S
    )
    warmup_s: float | None = setting(None, "Start of the statistics; none: the last fifth counts", minimum=0)
    fitted: str | None = setting(None, "What the settings were fitted to, which every result then says")


class Scenario:
    """The settings of one run, checked when it is made and never changed.

    `Scenario({"rri": "aoi-rri", "mac.threshold_dbm": -93})` is the preset `paper` with two changes.
    Keys are dotted or nested. A model is a SPEC, a class or an instance.
    """

    def __init__(self, settings: Mapping[str, Any] | None = None, *, preset: str = "paper") -> None:
        self._values = merged(_preset_values(preset), settings or {})
        self._resolve()

    @classmethod
    def load(
        cls, path: PathLike, settings: Mapping[str, Any] | None = None, *, preset: str | None = None
    ) -> "Scenario":
        """A scenario file, on its own preset or the given one, with `settings` on top.

        The Python files that it names as models are run, so load only a file that you trust.
        """
        stored, stored_preset = scenario_file.read(path)
        try:
            values = merged(_preset_values(preset or stored_preset), stored)
        except SettingError as error:
            raise scenario_file.located(path, error) from None
        try:
            return cls._of(merged(values, settings or {}))
        except SettingError as error:
            raise scenario_file.located(path, error, but=flattened(settings or {})) from None

    def with_settings(self, settings: Mapping[str, Any]) -> "Scenario":
        """A copy with changes. Naming another model drops the parameters of the old one."""
        scenario = copy.copy(self)  # with whatever a subclass keeps
        scenario._values = merged(self._values, settings)
        scenario._resolve()
        return scenario

    def with_seed(self, seed: int) -> "Scenario":
        """A copy that shares the models, so no file is read again."""
        scenario, seed = copy.copy(self), RunSettings(seed=seed).seed
        scenario._values, scenario._resolved = self._values | {"seed": seed}, self._resolved | {"seed": seed}
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """Every setting as resolved, nested as in a scenario file."""
        return specs.plain(self._resolved)  # type: ignore[no-any-return]

    def save(self, path: PathLike) -> None:
        """Write a scenario file that repeats this run. What was left open or at its default stays so."""
        given = {key: value for key, value in flattened(self.to_dict()).items() if key in self._values}
        paper = _preset_values("paper")
        for kind, model in self._models.items():
            if changed := specs.changed_values(model):
                given[kind] = {"model": specs.name_of(model), **changed}
            elif specs.name_of(model) != paper[kind].source:
                given[kind] = specs.name_of(model)
            else:
                given.pop(kind, None)
        if mac := given.pop("mac", None):  # it shares a table with the MAC's settings
            given |= {f"mac.{key}": value for key, value in ({"model": mac} if isinstance(mac, str) else mac).items()}
        if type(self).build is not Scenario.build or type(self).run is not Scenario.run:
            warn(f"{path} holds the settings alone, and not what {type(self).__name__} adds to them")
        scenario_file.write(path, given or {"preset": "paper"})

    def model(self, kind: str) -> Any:
        """The template of one kind of model, such as "rri", "mac" or "mobility"."""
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
        vehicles = simulation.add_vehicles(models["mobility"])
        for vehicle in vehicles:
            vehicle.equip(self._equipment)
        return simulation

    def run(
        self, *, progress: Callable[[float], object] | bool | None = None, trace: PathLike | None = None, **filters: Any
    ) -> Result:
        """Simulate to the end. `trace` and `filters` are the arguments of `Simulation.trace`."""
        if filters and trace is None:
            raise SettingError(f"{', '.join(filters)} can be given only with a trace")
        show = progress_function(progress, "Simulated seconds", self.duration_s)
        simulation = self.build()
        with collecting_rarely(len(simulation.nodes)):
            with simulation.trace(trace, settings=self.to_dict(), **filters) if trace else contextlib.nullcontext():
                result = simulation.run(self.duration_s, progress=show)
            dismantle(simulation)
        fitted = [f"fitted settings: {self._resolved['fitted']}"] if "fitted" in self._resolved else []
        notes = dict.fromkeys([*fitted, *notes_of(self._models.values()), *result.notes])
        return attrs.evolve(result, settings=self.to_dict(), notes=list(notes))

    @classmethod
    def _of(cls, values: dict[str, Any]) -> "Scenario":
        scenario = cls.__new__(cls)
        scenario._values = values
        scenario._resolve()
        return scenario

    def _resolve(self) -> None:
        values = self._values
        self._sections = {name: _section(name, kind, values) for name, kind in SECTIONS.items()}
        self._models: dict[str, Any] = {kind: values[kind].build(base) for kind, base in MODEL_BASES.items()}
        models, run = self._models, _section("", RunSettings, values)
        stack = Stack(
            **{kind: models[kind] for kind in ("rri", "selector", "app", "mac", "receiver")},
            mac_settings=self._sections["mac"],
        )
        self._equipment = attrs.evolve(equip(stack, self._sections["phy"]), is_vetted=True)
        with Blame(mobility := models["mobility"]):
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
        _warn_of_idle_models(models, duration_s, warmup_s)
        warn_of_idle_priorities([self._equipment])
        self._resolved = {
            "seed": run.seed,
            "duration_s": duration_s,
            "warmup_s": warmup_s,
            **({"fitted": run.fitted} if run.fitted else {}),
            **{kind: specs.describe(model) for kind, model in models.items()},
            **{name: attrs.asdict(section) for name, section in self._sections.items()},
            "mac": self._equipment.settings["mac"],
        }


def _warn_of_idle_models(models: Mapping[str, Any], duration_s: float, warmup_s: float) -> None:
    warn_if_held(models["rri"], warmup_s)
    if duration_s > (span_s := models["mobility"].span_s() or duration_s) and hasattr(models["mobility"], "path"):
        warn(f"the mobility file ends after {span_s:g} s, and the run at {duration_s:g} s")


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys. `rri.model` is `rri`."""
    if not isinstance(settings, Mapping):
        raise SettingError(f"settings must be a dict, not {settings!r}; Scenario.load opens a file")
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping):
            found = flattened(value, f"{name}.")
            if not value and not prefix and name.partition(".")[0] not in (*MODEL_BASES, *SECTIONS):
                warn(f"{name} is an empty table, and has no effect")
        else:
            found = {name.removesuffix(".model") if name.partition(".")[0] in MODEL_BASES else name: value}
        for twice in sorted(flat.keys() & found.keys()):
            warn(f"{twice} is given twice; {found[twice]!r} is used, and not {flat[twice]!r}")
        flat |= found
    return flat


def merged(values: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with changes. In the result each model is one `Spec`, and other keys are dotted."""
    result, changes = dict(values), flattened(settings)
    named = {kind: Spec.of(kind, changes.pop(kind)) for kind in MODEL_BASES if kind in changes}
    for kind, spec in named.items():
        result[kind] = spec.succeeding(result[kind]) if kind in result else spec
    for key, value in changes.items():
        kind, _, parameter = key.partition(".")
        if kind in named and parameter in named[kind].values:
            raise SettingError(f"{key} is given twice: in the SPEC of {kind}, and by itself")
        if kind in MODEL_BASES and parameter in specs.parameters(result[kind].model_class()):
            result[kind] = result[kind].with_values({parameter: value})
        elif key in _fixed_keys():
            result[key] = value
        else:
            raise _unknown_key(key, result)
    return result


def _preset_values(name: str) -> dict[str, Any]:
    """A preset is its changes to the paper's."""
    values: dict[str, Any] = {}
    for preset in (registry.load("preset", "paper"), registry.load("preset", name)):
        values = merged(values, {key: value for key, value in preset.items() if key != "description"})
    return values


@functools.cache
def _fixed_keys() -> frozenset[str]:
    keys = [f"{name}.{field.name}" for name, kind in SECTIONS.items() for field in attrs.fields(kind)]
    return frozenset([*keys, *attrs.fields_dict(RunSettings)])


def _unknown_key(key: str, values: Mapping[str, Any]) -> SettingError:
    kind, _, name = key.partition(".")
    if key == "preset":
        return SettingError("the preset is no setting: choose it with --preset, or vary the settings that it has")
    if name in (*MODEL_BASES, *attrs.fields_dict(RunSettings), "preset"):
        return SettingError(f"unknown setting {key!r}; in a file, {name} must stand above the first [table]")
    if kind in MODEL_BASES:
        own = [f"{kind}.{parameter}" for parameter in specs.parameters(values[kind].model_class())]
        own += sorted(fixed for fixed in _fixed_keys() if fixed.startswith(f"{kind}."))
        model = registry.name_of(kind, values[kind].model_class())
        return SettingError(f"for {model}, {unknown_name('setting', key, own)}")
    return unknown_name("setting", key, _known_keys(values))


def _known_keys(values: Mapping[str, Any]) -> Iterator[str]:
    yield from _fixed_keys()
    for kind in MODEL_BASES:
        yield kind
        yield from (f"{kind}.{name}" for name in specs.parameters(values[kind].model_class()))


def _section(name: str, kind: Any, values: Mapping[str, Any]) -> Any:
    prefix = f"{name}." if name else ""
    try:
        return kind(**{key: values[prefix + key] for key in attrs.fields_dict(kind) if prefix + key in values})
    except SettingError as error:
        raise SettingError(f"{prefix}{error}") from None
