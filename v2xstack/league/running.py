"""Running a league."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from v2xstack.core.errors import SettingError, V2xError, warn
from v2xstack.core.files import PathLike, cache_folder, make_folder
from v2xstack.core.progress import progress_function
from v2xstack.experiments.fingerprints import framework_digest
from v2xstack.experiments.labels import label
from v2xstack.experiments.ownership import OwnFiles
from v2xstack.experiments.running import stored_runs
from v2xstack.experiments.store import Store
from v2xstack.experiments.sweep import Sweep
from v2xstack.league import publishing
from v2xstack.league import rules as rulebook
from v2xstack.league.entries import Entry, entry_of
from v2xstack.league.match import play
from v2xstack.league.rules import Rules
from v2xstack.league.standings import Contender, League, Runs

BEST_COMMON_RRI, CENTRAL_SCHEDULE = "best common RRI", "central schedule"
FAILURES = "failed, so these entries are not ranked"


def run_league(
    entries: Sequence[Any] | Mapping[str, Any] = (),
    *,
    out: PathLike,
    quick: bool = False,
    jobs: int | None = None,
    field: PathLike | None = None,
    progress: Callable[[int, int], object] | bool | None = None,
    force: bool = False,
) -> League:
    """Run entries against the field, and write the league's page and tables into `out`.

    An entry is a preset's name, a .toml file, a policy, MAC, selector or app, or a dict of a stack's settings.
    A dict of entries names them. Only runs that are missing or outdated are done: the entries' are kept in `out`,
    and the field's in `field`, by default in the user's cache. `force` replaces files that a league did not write.
    """
    rules = rulebook.QUICK if quick else rulebook.FULL
    entered, files = _entered(entries, rules), OwnFiles(out, force)
    files.check(publishing.FILES)
    make_folder(files.folder)
    common = {f"fixed:{rri_ms}": entry_of(f"fixed:{rri_ms}") for rri_ms in rules.common_rris_ms}
    central = {f"reuse at {ranges:g} ranges": Entry((), ranges) for ranges in rules.reuse_ranges}
    root = Path(field) if field is not None else cache_folder() / f"league-{framework_digest()[:16]}"

    def run(named: Mapping[str, Entry], folder: Path, title: str) -> Sweep:
        times = {"duration_s": rules.duration_s, "warmup_s": rules.warmup_s}
        scenes = {name: each._replace(settings=each.settings | times) for name, each in rules.scenes.items()}
        axes, show = {"entry": named, "scene": scenes}, progress_function(progress, title)
        return stored_runs(play, axes, rules.trials, rules.first_seed, Store(folder / rules.mode, force), jobs, show)

    # The entries go first, so that a mistake in one shows at once.
    own = run(entered, files.folder / "entries", "Runs of the entries") if entered else Sweep({}, [])
    others = run({spec: entry_of(spec) for spec in rules.field} | common | central, root, "Runs of the field")
    for failure in others.failures[:1]:
        raise V2xError(f"{failure['entry']} of the field failed in the scene {failure['scene']}: {failure['error']}")
    failures = [failure for failure in own.failures if failure["entry"] in entered]
    finished = [name for name in entered if all(failure["entry"] != name for failure in failures)]
    contenders = {name: Contender(role, _runs(others, [name], rules)) for name, role in rules.field.items()}
    contenders |= {name: Contender("entered", _runs(own, [name], rules)) for name in finished}
    for name, variants in ((BEST_COMMON_RRI, common), (CENTRAL_SCHEDULE, central)):
        contenders[name] = Contender("yardstick", _runs(others, list(variants), rules))
    publishing.publish(league := League(rules, contenders, failures), files)
    if failures:
        warn(f"{len(failures)} run(s) {FAILURES}; see League.failures. The first: {failures[0]['error']}")
    return league


def _entered(entries: Any, rules: Rules) -> dict[str, Entry]:
    """By their names. One that the field has is not run again."""
    if not isinstance(entries, Mapping | list | tuple):
        entries = [entries]
    named: dict[str, Entry] = {}
    for key, given in entries.items() if isinstance(entries, Mapping) else zip(entries, entries, strict=True):
        name = os.fspath(key) if isinstance(key, os.PathLike) else str(label(key))
        if name in rules.field and given == name:
            continue
        if name in (*named, *rules.field, BEST_COMMON_RRI, CENTRAL_SCHEDULE):
            raise SettingError(
                f"the league has an entry named {name!r} already; give each once, or name them in a dict"
            )
        named[name] = entry_of(given)
    return named


def _runs(sweep: Sweep, names: Sequence[str], rules: Rules) -> dict[str, Runs]:
    seeds = range(rules.first_seed, rules.first_seed + rules.trials)
    return {
        name: {
            scene: [run for run in sweep.results({"entry": name, "scene": scene}) if run["seed"] in seeds]
            for scene in rules.scenes
        }
        for name in names
    }
