"""From what a user names to the stack that it stands for."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from v2xstack.core import registry
from v2xstack.core.errors import SettingError, unknown_name
from v2xstack.core.specs import Model, Spec
from v2xstack.league.rules import BSM_BYTES
from v2xstack.simulation import scenario_file
from v2xstack.simulation.scenario import Scenario, flattened

_MODEL_KINDS = ("rri", "mac", "selector", "app")  # a name that several have stands for the first
_STACK_KEYS = (*_MODEL_KINDS, "flows", "queues")
_POOL_KEYS = ("phy.psfch_period", "phy.mcs")  # they hold for bystanders too


class Entry(NamedTuple):
    changes: tuple[dict[str, Any], ...]  # to a scene's stack, in turn
    reuse_ranges: float | None = None  # makes it the central schedule


def entry_of(given: Any) -> Entry:
    """From a preset's name, a scenario file, a model's SPEC, class or instance, or a dict of settings."""
    text = os.fspath(given) if isinstance(given, os.PathLike) else given
    is_file = isinstance(text, str) and text.lower().endswith(".toml") and ".py:" not in text and "=" not in text
    if is_file:
        settings, preset = scenario_file.read(text)
    else:
        settings = dict(given) if isinstance(given, Mapping) else _settings_of(text)
        preset = settings.pop("preset", "paper")
    try:
        return _checked(Entry((_of_preset(preset), _of_stack(flattened(settings)))))
    except SettingError as error:
        raise scenario_file.located(text, error) if is_file else error from None


def scenario_of(entry: Entry, scene: Scenario, prefix: str = "") -> Scenario:
    for changes in filter(None, entry.changes):
        scene = scene.with_settings(
            {key if key in _POOL_KEYS else prefix + key: value for key, value in changes.items()}
        )
    return scene


def _settings_of(given: Any) -> dict[str, Any]:
    if isinstance(given, Model) or (isinstance(given, type) and issubclass(given, Model)):
        return {given.kind: given}
    if not isinstance(given, str):
        raise SettingError(f"{given!r:.60} is no entry; give a preset, a .toml file, a model or a dict of settings")
    if ".py" in given.partition(":")[0] or ".py:" in given:
        return {getattr(Spec.of("rri", given).model_class(), "kind", "rri"): given}
    names = {kind: {entry.name for entry in registry.entry_points(kind)} for kind in ("preset", *_MODEL_KINDS)}
    for kind, known in names.items():
        if (given if kind == "preset" else given.partition(":")[0]).strip() in known:
            return {kind: given.strip()}
    if given.partition(":")[0] in names["preset"]:
        raise SettingError(f"{given!r}: a preset has no parameters; name it in a .toml file, with the changes")
    raise unknown_name("preset, policy, MAC, selector or app", given.partition(":")[0], set().union(*names.values()))


def _of_preset(name: Any) -> dict[str, Any]:
    """What it shares with the paper's is left to the scene."""
    if not isinstance(name, str):
        raise SettingError(f"preset = {name!r}: must be a name")
    own = {} if name == "paper" else flattened(registry.load("preset", name))
    try:
        return _of_stack({key: value for key, value in own.items() if key != "description"})
    except SettingError as error:
        raise SettingError(f"preset = {name!r}: {error}") from None


def _of_stack(settings: dict[str, Any]) -> dict[str, Any]:
    for key in settings:
        if key.partition(".")[0] not in _STACK_KEYS and key not in _POOL_KEYS:
            raise SettingError(
                f"the setting {key!r} is not an entry's to choose: the league sets the scene, the radio and the "
                f"receiver. An entry has only {', '.join(_STACK_KEYS + _POOL_KEYS)}"
            )
    return settings


def _checked(entry: Entry) -> Entry:
    """Its mistakes and warnings show here, before any run."""
    if (app := scenario_of(entry, Scenario()).model("app")) is None:
        raise SettingError("app = none: an entry must send BSMs")
    if (size_bytes := app.largest_packet_bytes()) is not None and size_bytes < BSM_BYTES:
        raise SettingError(f"app.size_bytes = {size_bytes}: the league's BSMs have at least {BSM_BYTES} bytes")
    return entry
