"""Models and their SPECs: `aoi-rri`, `fixed:50`, `aoi-rri:beta=1.2` or `my_file.py:MyPolicy:gain=2`."""

import copy
import functools
import inspect
import math
import re
import typing
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

import attrs

from v2xstack.core import registry
from v2xstack.core.errors import PluginError, SettingError, V2xError, unknown_name
from v2xstack.core.settings import convert, guess, is_convertible, split_items

_SPEC = re.compile(r"(?P<name>[^=]+?\.py:\w+|[^:]+)(?::(?P<arguments>.*))?", re.DOTALL)
REQUIRED = inspect.Parameter.empty


class Model:
    """What all plugins share. The arguments of `__init__` are the model's parameters."""

    kind: ClassVar[str]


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
        if not isinstance(given, str):
            return cls(kind, given)
        match = _SPEC.fullmatch(given.strip())
        if match is None:
            raise SettingError(f"{kind} = {given!r}: expected NAME, NAME:KEY=VALUE,... or FILE.py:CLASS")
        if match["name"].endswith(".py"):
            raise SettingError(f"{kind} = {given!r}: name the class too, as in {match['name']}:MyModel")
        spec, values = cls(kind, match["name"]), {}
        for position, argument in enumerate(split_items(match["arguments"] or "")):
            key, equals, value = argument.partition("=")
            if not equals:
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
        is_template = isinstance(self.source, base)
        if is_template and not self.values:
            return typing.cast(AnyModel, self.source)
        try:
            inherited = parameter_values(self.source) if is_template else {}
            return model_class(**self._arguments(model_class, inherited))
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


def build(base: type[AnyModel], given: Any) -> AnyModel:
    """The model that a SPEC, a class or an instance stands for."""
    return Spec.of(base.kind, given).build(base)


def copy_of(template: AnyModel) -> AnyModel:
    try:
        return copy.deepcopy(template)
    except Exception as error:
        raise PluginError(f"{title_of(template)} cannot be copied for each vehicle: {error!r}") from error


def parameters(model_class: Any) -> dict[str, Parameter]:
    """The parameters of a model, from the signature of its class."""
    return _parameters(model_class)


@functools.lru_cache(maxsize=256)
def _parameters(model_class: Any) -> dict[str, Parameter]:
    fields = attrs.fields_dict(model_class) if attrs.has(model_class) else {}
    try:
        hints = typing.get_type_hints(model_class if fields else model_class.__init__)
    except NameError:
        hints = {}
    return {
        name: Parameter(
            hints.get(name, Any),
            found.default,
            fields[name].metadata.get("help", "") if name in fields else "",
        )
        for name, found in inspect.signature(model_class).parameters.items()
        if found.kind in (found.POSITIONAL_OR_KEYWORD, found.KEYWORD_ONLY)
    }


def parameter_values(model: object) -> dict[str, Any]:
    """The parameters that the model keeps as attributes of the same name."""
    return {name: getattr(model, name) for name in parameters(model.__class__) if hasattr(model, name)}


def describe(model: Model) -> dict[str, Any]:
    """A model's name and parameters, as plain data."""
    values = {name: plain(value) for name, value in parameter_values(model).items()}
    return {"model": name_of(model), **values}


def name_of(model: Model) -> str:
    model_class: Any = type(model)
    return registry.name_of(model.kind, model_class)


def title_of(model: Model) -> str:
    return f"{registry.KINDS[model.kind].title} {name_of(model)!r}"


def spec_text(model: Model) -> str:
    """The model's SPEC, with the parameters that differ from their defaults."""
    declared = parameters(model.__class__)
    changed = [
        f"{name}={str(plain(value)).replace(' ', '') if isinstance(value, tuple | list) else plain(value)}"
        for name, value in parameter_values(model).items()
        if plain(value) != plain(declared[name].default)
    ]
    return f"{name_of(model)}:{','.join(changed)}" if changed else name_of(model)


def plain(value: Any) -> Any:
    """`value` as data that JSON can hold."""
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
