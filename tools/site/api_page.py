"""docs/api.md, from the docstrings of the names that tests/released/api.txt pins."""

import functools
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

import v2xstack
from v2xstack.core import specs

ROOT = Path(__file__).parents[2]
# By the folder that defines a name.
_SECTIONS = {
    "Running": ("simulation", "node"),
    "Results": ("metrics",),
    "Studies": ("experiments", "league", "reports", "reproduction"),
    "Traces": ("traces", "viewer"),
    "Apps": ("app",),
    "Policies, selectors and MACs": ("mac",),
    "The radio": ("phy",),
    "Packets, settings, channels and mobility": ("radio", "medium"),
    "Helpers and errors": ("core", "plugins"),
}
_LONGEST_SIGNATURE = 250  # a record of many fields is better read as the list of its members
_FIRST = (
    "Simulation",
    "Stack",
    "Scenario",
    "Result",
    "run_sweep",
    "Sweep",
    "RriPolicy",
    "Observation",
    "Phy",
    "Packet",
)
_INTRODUCTION = """# Python API

These names and members are public, and [keep working](architecture.md#compatibility); everything else may change.
They are in `v2xstack` unless a heading names another module. [Metrics](metrics.md) defines the fields of a result.
`tools/docs` writes this page from the docstrings.
"""


def api_page() -> str:
    parts = [_INTRODUCTION]
    by_section: dict[str, list[str]] = {title: [] for title in _SECTIONS}
    for name in dict.fromkeys([*_FIRST, *v2xstack.__all__]):
        folder = getattr(v2xstack, name).__module__.split(".")[1]
        by_section[next(title for title, folders in _SECTIONS.items() if folder in folders)].append(name)
    for title, names in by_section.items():
        parts += [f"## {title}\n", *(_entry("v2xstack", name) for name in names)]
    models = {found[0] for line in _pinned() if (found := re.match(r"v2xmodels\.\w+", line))}
    for module in ("v2xstack.rl", *sorted(models)):
        parts += [f"## `{module}`\n", *(_entry(module, name) for name in importlib.import_module(module).__all__)]
    return "\n".join(parts)


@functools.cache
def _pinned() -> frozenset[str]:
    return frozenset((ROOT / "tests/released/api.txt").read_text().splitlines())


def _entry(module: str, name: str) -> str:
    value, path = getattr(importlib.import_module(module), name), f"{module}.{name}"
    if not callable(value):
        return f"### `{name}`\n\n{', '.join(f'`{each}`' for each in value)}\n"
    is_model, lines = module.startswith("v2xmodels"), [f"### `{name}`\n"]
    settings = list(_settings(value))
    if is_model:
        lines.append(f"SPEC: `{value.kind} = {specs.registry.name_of(value.kind, value)}`\n")
    elif f"{path}()" in _pinned() and len("()") < len(signature := _signature(value)) < _LONGEST_SIGNATURE:
        lines.append(f"`{name}{signature}`\n")
    lines.append(f"{inspect.cleandoc(value.__doc__)}\n")
    if name.endswith("Settings"):
        lines.append("[Settings](settings.md) lists its fields.\n")
    elif settings:
        lines += ["| Setting | Default | Meaning |", "|---|---|---|", *settings, ""]
    if inspect.isclass(value) and (members := list(_members(path, value))):
        lines += [*members, ""]
    return "\n".join(lines)


def _settings(kind: Any) -> Iterator[str]:
    """Those of a public base class stand there."""
    for field in attrs.fields(kind) if inspect.isclass(kind) and attrs.has(kind) else ():
        if "help" in field.metadata and not (field.inherited and _is_in_public_base(kind, field.name)):
            default = "required" if field.default is attrs.NOTHING else f"`{field.default!r}`"
            yield f"| `{field.name}` | {default} | {_as_text(field.metadata['help'])} |"


def _members(path: str, kind: Any) -> Iterator[str]:
    fields = attrs.fields_dict(kind) if attrs.has(kind) else {}
    names = {found[1] for line in _pinned() if (found := re.fullmatch(rf"{re.escape(path)}\.(\w+)(\(\))?", line))}
    names |= set(getattr(kind, "_fields", ())) | {name for name, field in fields.items() if field.init}
    bare = []
    # As in the source, where one docstring may build on the one before.
    defined = [name for base in kind.__mro__[::-1] for name in (*inspect.get_annotations(base), *vars(base))]
    for name in dict.fromkeys([*(name for name in (*fields, *defined) if name in names), *sorted(names)]):
        if (name in fields and "help" in fields[name].metadata) or _is_in_public_base(kind, name):
            continue
        value = inspect.getattr_static(kind, name, None)
        is_method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
        has_docstring = is_method or isinstance(value, property | functools.cached_property)
        text = value.__doc__ if has_docstring else _comment(kind, name)
        title = f"`{name}{_signature(getattr(kind, name))}`" if is_method else f"`{name}`"
        if text:
            yield f"- {title}: {' '.join(text.split())}"
        else:
            bare.append(title)
    if bare:
        yield f"- {', '.join(bare)}"


def _is_in_public_base(kind: Any, name: str) -> bool:
    bases = [base for base in kind.__mro__[1:] if getattr(v2xstack, base.__name__, None) is base]
    return any(hasattr(base, name) or (attrs.has(base) and name in attrs.fields_dict(base)) for base in bases)


def _comment(kind: Any, name: str) -> str:
    """The one behind a field."""
    for base in kind.__mro__:
        source = inspect.getsource(base) if base.__module__.startswith("v2x") else ""
        if found := re.search(rf"^    {name}\b[^#\n]*  # (?:type: \S+  # )?(?!type:)(.*)", source, re.MULTILINE):
            return f"{_as_text(found[1][0].upper() + found[1][1:])}."
    return ""


def _signature(function: Any) -> str:
    """Without types: the names carry the units."""
    given = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    text = str(inspect.Signature([each.replace(annotation=each.empty) for each in given]))
    return text.replace("*arguments, **keywords", "").replace("=NOTHING", "=...")


def _as_text(text: str) -> str:
    return re.sub(r"([*|<])", r"\\\1", text)
