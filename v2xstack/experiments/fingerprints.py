"""Digests of the code and data behind a run, so that an edit is never mistaken for the same run."""

import contextlib
import functools
import os
import re
import types
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from v2xstack.core import registry, specs
from v2xstack.core.digests import FRAMEWORK, digest, file_digest
from v2xstack.core.errors import V2xError
from v2xstack.experiments.data_files import path_digest
from v2xstack.experiments.walker import TextFinder, Walker, locations
from v2xstack.radio.mobility import Mobility, offers
from v2xstack.simulation.scenario import Scenario, added_to, models_of


class Fingerprint(NamedTuple):
    digests: dict[str, str]  # for each source of behaviour, by name
    modules: list[types.ModuleType]  # the user's, which workers may lack


@functools.cache
def framework_digest() -> str:
    files = [file for name in FRAMEWORK for folder in locations(name) for file in sorted(folder.rglob("*.py"))]
    return digest(*(str(file_digest(file)) for file in files))


def fingerprint(scenario: Scenario) -> Fingerprint:
    files: dict[str, str] = {}
    added = added_to(scenario)
    sources: dict[str, Any] = {"the code of the scenario's class": type(scenario), "the state of the scenario": added}
    for model in models_of(scenario):
        files |= _inputs_of(model)
        if type(model).__module__.partition(".")[0] in FRAMEWORK:
            walker = Walker()
            walker.digest_of([getattr(model, "path", None), specs.parameter_values(model)])
            files |= _path_digests(filter(os.path.isfile, walker.names))
        else:
            # The class is known by its name alone, so that its edits outdate it under every parameter.
            sources[f"the code of {specs.name_of(model)}"] = type(model)
            sources.setdefault(f"the state of {specs.spec_text(model)}", []).append(model)
    return joined([Fingerprint({"v2xstack itself": framework_digest(), **files}, []), _walked(sources)])


def fingerprint_of_any(title: str, value: Any, plugins: Iterable[Any] = ()) -> Fingerprint:
    """Of a function or its argument, with the files, scenario files and plugins that its texts name.

    The installed packages of `plugins` count with all their files.
    """
    texts = texts_in(value)
    sources = {title: value} | {f"the code of {name}": model for name, model in _named_models(texts)}
    if isinstance(value, specs.Model):
        sources[f"the code of {specs.name_of(value)}"] = type(value)
    files = Fingerprint({"v2xstack itself": framework_digest(), **_path_digests(filter(os.path.isfile, texts))}, [])
    files.digests.update(_named_inputs(value, texts))
    return joined([files, *map(fingerprint, _named_scenarios(texts)), _walked(sources, plugins)])


def joined(prints: Iterable[Fingerprint]) -> Fingerprint:
    digests, modules = dict[str, str](), dict[types.ModuleType, None]()
    for each in prints:
        digests |= each.digests
        modules |= dict.fromkeys(each.modules)
    return Fingerprint(digests, list(modules))


def texts_in(value: Any) -> set[str]:
    """Those in its code and among its values, with the parts of any that is a SPEC."""
    finder = TextFinder()
    finder.digest_of(value)
    texts = {text for text in finder.literals | finder.names if "\0" not in text}
    return texts | {part for text in texts for part in re.split(r"[:=,]", text) if not part.endswith(".py")}


def _walked(sources: Mapping[str, Any], plugins: Iterable[Any] = ()) -> Fingerprint:
    files, digests, modules = dict[str, str](), dict[str, str](), dict[str, types.ModuleType]()
    for name, source in sources.items():
        is_plugin = isinstance(source, type) and issubclass(source, specs.Model | Scenario)
        walker = Walker(source.__mro__ if is_plugin else plugins)
        digests[name] = walker.digest_of(source)
        files |= _path_digests(walker.names) | walker.packages
        modules |= walker.modules
    return Fingerprint(files | digests, list(modules.values()))


def _inputs_of(model: Any) -> dict[str, str]:
    is_reader = isinstance(model, Mobility) and offers(model, "input_files")
    return _path_digests(model.input_files()) if is_reader else {}


def _named_inputs(value: Any, texts: set[str]) -> dict[str, str]:
    """What the mobility reads that a value is, or that one of its texts names."""
    files = _inputs_of(value)
    for text in sorted(texts):
        if specs.mobility_of_file(text) != "file" and os.path.isfile(text):
            with contextlib.suppress(V2xError), warnings.catch_warnings(action="ignore"):
                files |= _inputs_of(specs.build(Mobility, text))
    return files


def _path_digests(names: Iterable[str]) -> dict[str, str]:
    return dict(filter(None, map(path_digest, sorted(names))))


def _named_models(texts: set[str]) -> Iterator[tuple[str, Any]]:
    """What is not ours among the models that these may be SPECs of."""
    in_files = {("rri", found[0]) for text in texts if (found := re.match(r".+?\.py:\w+", text))}
    installed = {
        (kind, entry.name)
        for kind in registry.KINDS
        for entry in registry.entry_points(kind)
        if entry.name in texts and entry.module.partition(".")[0] not in FRAMEWORK
    }
    for kind, name in sorted(in_files | installed):
        with contextlib.suppress(V2xError):  # a run that uses it reports it
            yield name, registry.load(kind, name)


def _named_scenarios(texts: set[str]) -> list[Scenario]:
    scenarios = []
    for text in sorted(texts):
        if text.endswith(".toml") and os.path.isfile(text):
            with contextlib.suppress(V2xError), warnings.catch_warnings(action="ignore"):
                scenarios.append(Scenario.load(text))
    return scenarios
