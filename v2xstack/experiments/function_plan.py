"""From a function and its axes to the list of runs."""

import copy
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any

from v2xstack.core.errors import SettingError, warn
from v2xstack.experiments.calls import Call, Study, check_axes
from v2xstack.experiments.data_files import path_digest
from v2xstack.experiments.fingerprints import Fingerprint, fingerprint_of_any, joined, texts_in
from v2xstack.experiments.labels import label, name_of, unwrapped
from v2xstack.experiments.plan import Job, Plan, trial_seeds
from v2xstack.experiments.store import Store

_before_runs: dict[str, str] = {}  # a function's digest, by the one that runs in this process left


def function_plan(function: Study, axes: Mapping[str, Any], trials: int, first_seed: int) -> Plan:
    seeds = trial_seeds(axes, trials, first_seed)
    check_axes(function, axes)
    labelled = {axis: _labelled(axis, values) for axis, values in axes.items()}
    own = _fingerprint(function)
    prints = {
        (axis, name): _argument_print(axis, name, value)
        for axis, values in labelled.items()
        for name, value in values.items()
    }
    jobs = []
    for names in itertools.product(*labelled.values()):
        point = dict(zip(labelled, names, strict=True))
        arguments = {axis: labelled[axis][name] for axis, name in point.items()}
        code, modules = joined([own, *(prints[place] for place in point.items())])
        jobs += [Job(point, seed, Call(function, arguments, point, seed), code, modules) for seed in seeds]
    base = {"function": name_of(function), "seed": first_seed}
    return Plan({axis: list(values) for axis, values in labelled.items()}, base, jobs)


class SideEffects:
    """What a function's runs change themselves, such as a counter, a cache or a log file, is no edit."""

    def __init__(self, function: Study, jobs: Sequence[Job], store: Store) -> None:
        self._function, self._store = function, store
        self._digest = jobs[0].code[_title(function)]
        points = {id(job.code): job for job in jobs}.values()
        watched = {source for job in points for source in job.code}
        self._files = {
            text: path_digest(text)
            for text in texts_in([job.task for job in points])
            if not text.endswith((".py", ".toml")) and (not os.path.isdir(text) or f"the folder {text}" in watched)
        }

    def excuse(self) -> None:
        _before_runs[_as_it_is(self._function).digests[_title(self._function)]] = self._digest
        for name, before in self._files.items():
            now = path_digest(name)
            if now and now != before and self._store.excuse([now[0]]) and before:
                warn(f"{now[0]} changed while the sweep ran; it is taken for an output, and no longer watched")


def _title(function: Study) -> str:
    return f"the function {name_of(function)}, or something that it uses,"


def _as_it_is(function: Study) -> Fingerprint:
    return fingerprint_of_any(_title(function), function, [unwrapped(function)])


def _fingerprint(function: Study) -> Fingerprint:
    found, title = _as_it_is(function), _title(function)
    found.digests[title] = _before_runs.get(found.digests[title], found.digests[title])
    return found


def _argument_print(axis: str, name: Any, value: Any) -> Fingerprint:
    """A number that is its own label has none, so that 60 and 60.0 agree."""
    is_number = isinstance(name, int | float) and label(value) == name
    return Fingerprint({}, []) if is_number else fingerprint_of_any(f"the value {name} of {axis}", value)


def _labelled(axis: str, values: Any) -> dict[Any, Any]:
    """An axis' values by their labels. A dict gives them itself."""
    if isinstance(values, set | frozenset):
        raise SettingError(f"the axis {axis} is a set, which has no order; give a list")
    labelled: dict[Any, Any] = {}
    for key, value in values.items() if isinstance(values, Mapping) else zip(values, values, strict=True):
        if (name := label(key)) in labelled:
            raise SettingError(
                f"two values of the axis {axis} are both {name!r}; give each once, or name them: "
                f'{{"{axis}": {{"first": ..., "second": ...}}}}'
            )
        try:
            copy.deepcopy(value)
        except Exception as error:
            raise SettingError(f"the value {name} of the axis {axis} cannot be copied for each run: {error}") from None
        labelled[name] = value
    return labelled
