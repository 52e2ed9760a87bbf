"""The public names, signatures and flags, one per line. `python tests/public_surface.py` prints them."""

import importlib
import inspect
from pathlib import Path

import attrs
import typer

import v2xstack
from v2xstack.cli.app import app
from v2xstack.core import registry

MODULES = [
    "v2xstack",
    "v2xstack.rl",
    *(
        f"v2xmodels.{name}"
        for name in ["rri", "selectors", "apps", "macs", "receivers", "mobility", "channels", "errors", "rivals"]
    ),
]
DOCS = "".join(
    (Path(__file__).parents[1] / f"docs/{page}.md").read_text() for page in ("plugins", "layers", "learning")
)
PINNED = frozenset((Path(__file__).parent / "released/api.txt").read_text().splitlines())
# Users make none of these, so how they are made is not public.
GIVEN = {"Node", "Observation", "Neighbours", "Sensing", "TraceWriter", "Sweep", "Links"}
GIVEN |= {"Port", "Timer", "Phy", "Transmission", "PacketQueues", "Arrivals", "PooledDistribution", "League"}
GIVEN |= {"Nodes", "Receptions", "Vehicle"}
EXTENDED = {"RriPolicy", "ResourceSelector", "App", "Mobility", "Channel", "ErrorModel", "Links", "Request"}
EXTENDED |= {"Mac", "Receiver"}
# The docs use these words for something else.
INTERNAL = {
    "Node": {"start"},
    "Port": {"mac"},
    "Transmitter": {"run", "adopt"},
    "Phy": {"set_rri", "set_interval"},
    "PacketQueues": {"first", "drop"},
    "Transmission": {"per_sci", "points_back", "reserves_after", "rows", "rri_ms", "shared_bytes"},
    "BsmSource": {"packet"},
}


def parameters(name, function):
    """A line for each, so that a new optional parameter breaks no line."""
    yield f"{name}()"
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        if parameter.name != "self":
            yield f"{name}({place}: {parameter.name}{default})"


def members(name, kind):
    fields = attrs.fields_dict(kind) if attrs.has(kind) else {}  # without slots, they are not on the class
    declared = {member for member in inspect.get_annotations(kind) if f"{name}.{member}" in PINNED}
    for member in sorted({*dir(kind), *fields, *declared}):
        is_documented = any(f"`{prefix}{member}{end}" in DOCS for prefix in ("", f"{kind.__name__}.") for end in "`( ")
        is_documented |= not PINNED.isdisjoint((f"{name}.{member}", f"{name}.{member}()"))
        owner = next((base for base in kind.__mro__ if member in vars(base)), kind) if member[0] != "_" else object
        is_own = owner.__module__.partition(".")[0] == name.partition(".")[0]
        if is_own and member not in INTERNAL.get(owner.__name__, ()) and (is_documented or kind.__name__ in EXTENDED):
            value = getattr(kind, member, None)  # some can be read on an instance alone
            is_method = inspect.isroutine(value) and callable(value)  # a cached property passes for a routine
            yield from parameters(f"{name}.{member}", value) if is_method else [f"{name}.{member}"]


def commands(name, command):
    yield name
    for option in command.params:
        yield from (f"{name} {flag}" for flag in option.opts)
    for word, child in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", child)


def surface():
    for module in map(importlib.import_module, MODULES):
        for word in module.__all__:
            name, value = f"{module.__name__}.{word}", getattr(module, word)
            is_made = callable(value) and word not in GIVEN and not word.endswith(("Error", "Warning"))
            yield from parameters(name, value) if is_made else [name]
            if inspect.isclass(value):
                yield from members(name, value)
    yield from commands("$ v2xstack", typer.main.get_command(app))
    for kind, (_, group) in registry.KINDS.items():
        yield from (
            f"{group}: {entry.name}" for entry in registry.entry_points(kind) if entry.dist.name == v2xstack.__name__
        )


if __name__ == "__main__":
    print(*surface(), sep="\n")
