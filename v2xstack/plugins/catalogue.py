"""Every installed model, with its parameters."""

import inspect
from typing import Any

from v2xstack.core import registry, specs
from v2xstack.core.errors import V2xError
from v2xstack.simulation.scenario import MODEL_BASES, flattened


def installed_models() -> list[dict[str, Any]]:
    """A row for each entry point. One that cannot be used has an `error`, and stops no other."""
    rows = []
    for kind in registry.KINDS:
        for entry in registry.entry_points(kind):
            row = {"kind": kind, "name": entry.name, "package": registry.package_of(entry), "help": ""}
            try:
                rows.append(row | _details(kind, registry.load(kind, entry.name)) | {"error": None})
            except (V2xError, TypeError, ValueError, AttributeError) as error:
                rows.append(row | {"parameters": [], "error": str(error)})
    return rows


def _details(kind: str, model: Any) -> dict[str, Any]:
    if kind == "preset":
        settings = flattened(model)
        return {
            "help": settings.pop("description", ""),
            "parameters": [_parameter(key, value, "") for key, value in settings.items()],
        }
    if not (isinstance(model, type) and issubclass(model, MODEL_BASES[kind])):
        raise TypeError(f"it is no subclass of v2xstack.{MODEL_BASES[kind].__name__}")
    parameters = [_parameter(name, found.default, found.help) for name, found in specs.parameters(model).items()]
    return {"help": inspect.cleandoc(model.__doc__ or "").partition("\n")[0], "parameters": parameters}


def _parameter(name: str, default: Any, help_text: str) -> dict[str, Any]:
    is_required = default is specs.REQUIRED
    return {
        "name": name,
        "required": is_required,
        "default": None if is_required else specs.plain(default),
        "help": help_text,
    }
