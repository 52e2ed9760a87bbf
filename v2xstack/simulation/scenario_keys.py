"""The keys of a scenario, and how later values go on top of earlier ones."""

import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from v2xstack.app.app import App
from v2xstack.core import registry, specs
from v2xstack.core.errors import SettingError, unknown_name, warn
from v2xstack.core.settings import setting
from v2xstack.core.specs import Spec
from v2xstack.mac.mac import Mac
from v2xstack.mac.policy import RriPolicy
from v2xstack.mac.selector import ResourceSelector
from v2xstack.mac.settings import MacSettings
from v2xstack.medium.settings import MediumSettings, MetricSettings
from v2xstack.phy.receiver import Receiver
from v2xstack.radio.channel import Channel
from v2xstack.radio.error_model import ErrorModel
from v2xstack.radio.mobility import Mobility
from v2xstack.radio.settings import PhySettings
from v2xstack.simulation.simulation import MAX_DURATION_S

MODEL_BASES: dict[str, type[specs.Model]] = {
    base.kind: base for base in (RriPolicy, ResourceSelector, App, Mobility, Channel, ErrorModel, Mac, Receiver)
}
SECTIONS: dict[str, Any] = {
    "phy": PhySettings,
    "mac": MacSettings,
    "metrics": MetricSettings,
    "medium": MediumSettings,
}
NAMED_TABLES = ("groups", "watch", "flows", "queues")  # their keys are the user's own names
_MODEL_KEY = re.compile(rf"((?:groups\.[^.]+\.)?({'|'.join(MODEL_BASES)}|roadside|flows\.[^.]+))(?:\.(.*))?", re.DOTALL)
_NAMED_KEY = re.compile(r"queues\.[^.]+|watch\.[^.]+\.(senders|receivers)")


@attrs.frozen(kw_only=True)
class RunSettings:
    seed: int = setting(1, "Seed of every random stream")
    duration_s: float | None = setting(
        None, "Simulated time; none: the mobility's span, or 25", minimum=0.001, maximum=MAX_DURATION_S
    )
    warmup_s: float | None = setting(
        None, "Start of the statistics; none: the mobility's, or the last fifth", minimum=0
    )
    fitted: str | None = setting(None, "What the settings were fitted to, which every result then says")


class ModelKey(NamedTuple):
    """`flows.warning.size_bytes` is the parameter `size_bytes` of the model `flows.warning`, of the kind `app`."""

    model: str
    kind: str
    parameter: str


def model_key(key: str) -> ModelKey | None:
    if not (found := _MODEL_KEY.fullmatch(key)):
        return None
    kind = {"roadside": "mobility", "flows": "app"}.get(found[2].partition(".")[0], found[2])
    return ModelKey(found[1], kind, "" if found[3] in (None, "model") else found[3])


def names_model(key: str) -> bool:
    """Whether its value is a SPEC."""
    return (found := model_key(key)) is not None and not found.parameter


def is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys. `rri.model` is `rri`."""
    if not isinstance(settings, Mapping):
        raise SettingError(f"settings must be a dict, not {settings!r}; Scenario.load opens a file")
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping):
            found = flattened(value, f"{name}.")
            is_idle = not prefix and name.partition(".")[0] not in (*MODEL_BASES, *SECTIONS)
            if not value and re.fullmatch(r"groups\.[^.]+", name):
                found = {f"{name}.share": None}  # refused with the group's other settings
            elif not value and (is_idle or prefix.removesuffix(".") in NAMED_TABLES):
                warn(f"{name} is an empty table, and has no effect")
        else:
            found = {named.model if (named := model_key(name)) and not named.parameter else name: value}
        for twice in sorted(flat.keys() & found.keys()):
            warn(f"{twice} is given twice; {found[twice]!r} is used, and not {flat[twice]!r}")
        flat |= found
    return flat


def merged(values: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with changes. In the result each model is one `Spec`, or None for no app, and other keys are dotted.

    A group keeps its changes in turn, under `groups.NAME`: they go on top of whatever the fleet ends up with.
    """
    result, changes, groups = dict(values), flattened(settings), dict[str, dict[str, Any]]()
    for key in [key for key in changes if key.startswith("groups.") and key.count(".") > 1]:
        _, name, own = key.split(".", 2)
        groups.setdefault(f"groups.{name}", {})[own] = changes.pop(key)
    result |= {group: (*result.get(group, ()), own) for group, own in groups.items()}
    named = {
        key: None if found.kind == "app" and is_none(changes[key]) else Spec.of(found.kind, changes[key])
        for key in changes
        if (found := model_key(key)) and not found.parameter and (key != "roadside" or key in values)
    }
    for key, spec in named.items():
        result[key] = spec.succeeding(result[key]) if spec and result.get(key) else spec
    for key in (key for key in changes if key not in named):
        model, _, parameter = model_key(key) or ("", "", "")
        if (spec := named.get(model)) and parameter in spec.values:
            raise SettingError(f"{key} is given twice: in the SPEC of {model}, and by itself")
        if result.get(model) and parameter in specs.parameters(result[model].model_class()):
            result[model] = result[model].with_values({parameter: changes[key]})
        elif key in _fixed_keys() or _NAMED_KEY.fullmatch(key):
            result[key] = changes[key]
        else:
            raise _unknown_key(key, result)
    return result


def preset_values(name: str) -> dict[str, Any]:
    """A preset is its changes to the paper's."""
    if not isinstance(name, str):
        raise SettingError(f"preset = {name!r}: must be a name")
    values: dict[str, Any] = {}
    for preset in (registry.load("preset", "paper"), registry.load("preset", name)):
        values = merged(values, {key: value for key, value in preset.items() if key != "description"})
    return values


def section(name: str, kind: Any, values: Mapping[str, Any]) -> Any:
    prefix = f"{name}." if name else ""
    try:
        return kind(**{key: values[prefix + key] for key in attrs.fields_dict(kind) if prefix + key in values})
    except SettingError as error:
        raise SettingError(f"{prefix}{error}") from None


def named_values(table: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of one of the `NAMED_TABLES`, in the order of their names."""
    return {key.partition(".")[2]: values[key] for key in sorted(values) if key.startswith(f"{table}.")}


@functools.cache
def _fixed_keys() -> frozenset[str]:
    keys = [f"{name}.{field.name}" for name, kind in SECTIONS.items() for field in attrs.fields(kind)]
    return frozenset([*keys, *attrs.fields_dict(RunSettings)])


def _unknown_key(key: str, values: Mapping[str, Any]) -> SettingError:
    table, _, name = key.partition(".")
    model, kind, _ = model_key(key) or ("", "", "")
    if name in (*MODEL_BASES, *attrs.fields_dict(RunSettings), "preset") and table != "groups":
        return SettingError(f"unknown setting {key!r}; in a file, {name} must stand above the first [table]")
    if table in ("groups", "watch") or key in NAMED_TABLES:
        example = {"groups": "groups.NAME.share", "watch": "watch.NAME.senders and watch.NAME.receivers"}
        return SettingError(f"unknown setting {key!r}; the keys there are like {example.get(table, f'{table}.NAME')}")
    if model == "roadside" and model not in values:
        return SettingError(f"unknown setting {key!r}; roadside units are a group, as in groups.NAME.{key}")
    if model and not values.get(model):
        return SettingError(f"the setting {key!r} needs a model for {model}")
    if model:
        own = [f"{model}.{parameter}" for parameter in specs.parameters(values[model].model_class())]
        own += sorted(fixed for fixed in _fixed_keys() if fixed.startswith(f"{model}."))
        title = registry.name_of(kind, values[model].model_class())
        return SettingError(f"for {title}, {unknown_name('setting', key, own)}")
    return unknown_name("setting", key, _known_keys(values))


def _known_keys(values: Mapping[str, Any]) -> Iterator[str]:
    yield from _fixed_keys()
    yield from (f"{table}.NAME" for table in NAMED_TABLES)
    for model, spec in values.items():
        if isinstance(spec, Spec):
            yield model
            yield from (f"{model}.{name}" for name in specs.parameters(spec.model_class()))
