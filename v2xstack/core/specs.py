"""Models and their SPECs: `aoi-rri`, `fixed:50`, `aoi-rri:beta=1.2` or `my_file.py:MyPolicy:gain=2`."""

import copy
import functools
import inspect
import math
import os
import re
import typing
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import attrs

from v2xstack.core import registry
from v2xstack.core.errors import PluginError, SettingError, V2xError, unknown_name, warn
from v2xstack.core.paths import masked
from v2xstack.core.settings import convert, guess, is_convertible, split_items

_SPEC = re.compile(r"(?P<name>(?:[^:]+?|[^=]+?)\.py:\w+|[^:]+)(?::(?P<arguments>.*))?", re.DOTALL)
REQUIRED = inspect.Parameter.empty


_PLAIN_TYPES = frozenset({int, str, bool, type(None)})


class Model:
    """What all plugins share. The arguments of `__init__` are the model's parameters."""

    kind: ClassVar[str]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        if (arguments or keywords) and cls.__init__ is object.__init__:
            raise TypeError(f"{cls.__name__} has no __init__, so it takes no parameters")
        model = super().__new__(cls)
        if (arguments or keywords) and not _has_fields(cls):
            # A plain class may keep its parameters in any form, so results record them as they were given.
            vars(model)["_given"] = arguments, keywords
        return model


AnyModel = TypeVar("AnyModel", bound=Model)


class Parameter(NamedTuple):
    annotation: Any
    default: Any
    help: str


@attrs.frozen
class Spec:
    """A model that is not built yet: a name, a class or a template instance, and parameters for it."""

    kind: str
    source: Any
    values: Mapping[str, Any] = attrs.field(factory=dict)

    @classmethod
    def of(cls, kind: str, given: Any) -> "Spec":
        """From a SPEC, a class or an instance."""
        if isinstance(given, Spec):
            return given
        if isinstance(given, os.PathLike):
            given = os.fspath(given)
            if kind == "mobility" and ".py:" not in given:
                return cls(kind, mobility_of_file(given), {"path": given})
        if not isinstance(given, str):
            return cls(kind, given)
        text = given.strip()
        match = _SPEC.fullmatch(masked(text))
        if match is None:
            raise SettingError(f"{kind} = {given!r}: expected NAME, NAME:KEY=VALUE,... or FILE.py:CLASS")
        name, arguments = text[: match.end("name")], text[match.end("name") + 1 :]
        if name.endswith(".py"):
            raise SettingError(f"{kind} = {given!r}: name the class too, as in {name}:MyModel")
        if kind == "mobility" and re.search(r"[.\\/]", name) and ".py:" not in match.string:
            return cls(kind, mobility_of_file(given), {"path": given})
        spec, values = cls(kind, name), {}
        for position, argument in enumerate(split_items(arguments)):
            key, equals, _ = masked(argument).partition("=")
            value = argument[len(key) + 1 :]
            if not equals or re.search(r"[\\/]", key):
                names = list(parameters(spec.model_class()))
                if position >= len(names):
                    raise SettingError(f"{kind} = {given!r}: {spec.source} takes {len(names)} parameter(s)")
                key, value = names[position], argument
            if key.strip() in values:
                raise SettingError(f"{kind} = {given!r}: {key.strip()} is given twice")
            values[key.strip()] = value.strip()
        return spec.with_values(values)

    def with_values(self, values: Mapping[str, Any]) -> "Spec":
        return Spec(self.kind, self.source, {**self.values, **values})

    def succeeding(self, old: "Spec") -> "Spec":
        """This model in place of `old`, with the values of the parameters that both have from one base class."""
        if not isinstance(self.source, str):
            return self
        bases = set(self.model_class().__mro__) & set(old.model_class().__mro__)
        shared = {name for base in bases for name in parameters(base)} | {"density_per_km"}
        kept = {
            key: value for key, value in old.values.items() if key in shared and key in parameters(self.model_class())
        }
        if (dropped := sorted(old.values.keys() - kept.keys())) and self.kind in ("mobility", "channel", "app"):
            warn(f"{self.kind} = {self.source!r} does not take over {', '.join(dropped)} from the model it replaces")
        return Spec(self.kind, self.source, {**kept, **self.values})

    def model_class(self) -> Any:
        if isinstance(self.source, str):
            return registry.load(self.kind, self.source)
        return self.source if isinstance(self.source, type) else type(self.source)

    def build(self, base: type[AnyModel]) -> AnyModel:
        """An instance of the model, which must be a `base`. A template with no new values is not copied."""
        model_class = self.model_class()
        name = self.source if isinstance(self.source, str) else model_class.__name__
        label = f"{registry.KINDS[self.kind].title} {name!r}"
        if not (isinstance(model_class, type) and issubclass(model_class, base)):
            raise PluginError(f"{label} must be a subclass of v2xstack.{base.__name__}")
        _check_for_shadowed_settings(model_class, label)
        is_template = isinstance(self.source, base)
        if is_template and not self.values:
            return typing.cast(AnyModel, self.source)
        try:
            arguments = self._arguments(model_class, parameter_values(self.source) if is_template else {})
            later = {name: arguments.pop(name) for name in _inherited_settings(model_class) if name in arguments}
            model = model_class(**arguments)
            for name, value in later.items():
                setattr(model, name, value)
            return model
        except SettingError as error:
            raise SettingError(f"{label}: {error}") from None
        except V2xError:
            raise
        except Exception as error:
            raise PluginError(f"{label} could not be created: {error!r}") from error

    def _arguments(self, model_class: type, inherited: dict[str, Any]) -> dict[str, Any]:
        declared = parameters(model_class)
        arguments = dict(inherited)
        for key, value in self.values.items():
            if key not in declared:
                raise unknown_name("parameter", key, declared)
            if is_convertible(declared[key].annotation):
                arguments[key] = convert(key, value, declared[key].annotation)
            else:
                arguments[key] = guess(value) if isinstance(value, str) else value
                if isinstance(arguments[key], float):
                    convert(key, arguments[key], float)
        for key, parameter in declared.items():
            if parameter.default is REQUIRED and key not in arguments:
                raise SettingError(f"parameter {key!r} has no default and must be given")
        return arguments


def mobility_of_file(path: str) -> str:
    """The name of the model that takes a file of this name."""
    return "sumo" if path.strip().lower().endswith((".sumocfg", ".sumo.cfg")) else "file"


def build(base: type[AnyModel], given: Any) -> AnyModel:
    """The model that a SPEC, a class or an instance stands for."""
    return Spec.of(base.kind, given).build(base)


COPYING_A_MODEL = -1  # a key in the memo of a deep copy, which is the id of nothing
_IMMUTABLE = frozenset({type(None), bool, int, float, str})


def copy_of(template: AnyModel) -> AnyModel:
    try:
        state = None if hasattr(template, "__deepcopy__") else template.__getstate__() or {}
        is_flat = type(state) is dict and _IMMUTABLE.issuperset(map(type, state.values()))
        kind: Any = type(template)
        return (
            copy.copy(template)
            if is_flat and _is_copied_by_state(kind)
            else copy.deepcopy(template, {COPYING_A_MODEL: True})
        )
    except Exception as error:
        raise PluginError(f"{title_of(template)} cannot be copied for each vehicle: {error!r}") from error


@functools.lru_cache(maxsize=256)
def _is_copied_by_state(kind: Any) -> bool:
    """If so, and its state is flat, a shallow copy is as good as a deep one, and is less work."""
    own_ways = ("__copy__", "__getnewargs__", "__getnewargs_ex__", "__iter__")
    is_reduced_plainly = (kind.__reduce__, kind.__reduce_ex__) == (object.__reduce__, object.__reduce_ex__)
    return is_reduced_plainly and not any(hasattr(kind, name) for name in own_ways)


def overrides(model: Model, base: type[Model], method: str) -> bool:
    return getattr(getattr(model, method), "__func__", None) is not getattr(base, method)


def parameters(model_class: Any) -> dict[str, Parameter]:
    """The parameters of a model, from the signature of its class."""
    return _parameters(model_class)


@functools.lru_cache(maxsize=256)
def _parameters(model_class: Any) -> dict[str, Parameter]:
    fields = attrs.fields_dict(model_class) if attrs.has(model_class) else {}
    try:
        hints = typing.get_type_hints(model_class)
        hints |= {} if _has_fields(model_class) else typing.get_type_hints(model_class.__init__)
    except NameError:
        hints = {}
    defaults = {name: found.default for name, found in _signature(model_class).items()}
    defaults |= {name: fields[name].default for name in _inherited_settings(model_class)}
    return {
        name: Parameter(
            hints.get(name, bool if isinstance(default, bool) else Any),
            default,
            fields[name].metadata.get("help", "") if name in fields else "",
        )
        for name, default in defaults.items()
    }


def _signature(model_class: Any) -> dict[str, inspect.Parameter]:
    listed = list(inspect.signature(model_class.__init__).parameters.values())[1:]
    return {found.name: found for found in listed if found.kind in (found.POSITIONAL_OR_KEYWORD, found.KEYWORD_ONLY)}


def _has_fields(model_class: Any) -> bool:
    """Whether its `__init__` was generated, and so keeps each parameter as an attribute."""
    owner = next(base for base in model_class.__mro__ if "__init__" in vars(base))
    return "__attrs_attrs__" in vars(owner) or "__dataclass_fields__" in vars(owner)


def _inherited_settings(model_class: Any) -> list[str]:
    """The settings of its kind's base class, such as a channel's shadowing, that its `__init__` does not take."""
    bases = [base for base in model_class.__mro__ if Model in base.__bases__ and attrs.has(base)]
    return [field.name for base in bases for field in attrs.fields(base) if field.name not in _signature(model_class)]


def _check_for_shadowed_settings(model_class: Any, label: str) -> None:
    for name in attrs.fields_dict(model_class) if attrs.has(model_class) else ():
        for base in model_class.__mro__:
            is_value = isinstance(vars(base).get(name), int | float | str | tuple)
            if is_value and "__dataclass_fields__" not in vars(base):
                raise PluginError(f"{label} has {name} as a class attribute, which has no effect; set it in __init__")


def parameter_values(model: object) -> dict[str, Any]:
    declared, given = parameters(type(model)), vars(model).get("_given", ((), {}))
    values = {name: getattr(model, name) for name in declared if hasattr(model, name)}
    if not _has_fields(type(model)):
        signature = _signature(type(model))
        values |= {name: found.default for name, found in signature.items() if found.default is not REQUIRED}
        values |= dict(zip(signature, given[0], strict=False)) | {k: v for k, v in given[1].items() if k in signature}
    return {name: values[name] for name in declared if name in values}


def describe(model: Model) -> dict[str, Any]:
    """A model's name and parameters, as plain data."""
    values = {name: plain(value) for name, value in parameter_values(model).items()}
    return {"model": name_of(model), **values}


def name_of(model: Model) -> str:
    model_class: Any = type(model)
    return registry.name_of(model.kind, model_class)


def title_of(model: Model) -> str:
    return f"{registry.KINDS[model.kind].title} {name_of(model)!r}"


def changed_values(model: Model) -> dict[str, Any]:
    """The parameters that differ from their defaults, as plain data."""
    declared, values = parameters(type(model)), plain(parameter_values(model))
    return {name: value for name, value in values.items() if value != plain(declared[name].default)}


def spec_text(model: Model) -> str:
    changed = [
        f"{name}={_list_text(value) if isinstance(value, list) else value}"
        for name, value in changed_values(model).items()
    ]
    return f"{name_of(model)}:{','.join(changed)}" if changed else name_of(model)


def _list_text(value: Any) -> str:
    """Without spaces, but for those within a path."""
    if isinstance(value, list):
        return f"[{','.join(map(_list_text, value))}]"
    return repr(value) if isinstance(value, str) else repr(value).replace(" ", "")


def plain(value: Any) -> Any:
    """`value` as data that JSON can hold."""
    if type(value) in _PLAIN_TYPES or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else repr(value)


def failure(model: Model, error: Exception, where: str = "") -> PluginError:
    """The error for a model that raised: raise it `from error`, so the author gets their traceback."""
    return PluginError(f"{title_of(model)} failed{where}: {type(error).__name__}: {error}")


def breach(model: Model, problem: str, where: str = "") -> PluginError:
    """The error for a model that returned what it may not."""
    return PluginError(f"{title_of(model)}{where} {problem}")
