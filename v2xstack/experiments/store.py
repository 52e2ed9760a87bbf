"""A sweep's folder: a manifest, and one file for each run."""

import contextlib
import functools
import json
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import filelock

from v2xstack.core.errors import InputFileError, SettingError, warn
from v2xstack.core.files import PathLike, make_folder, read_json, replacing, write_json
from v2xstack.experiments.data_files import MANIFEST, path_digest
from v2xstack.experiments.ownership import OwnFiles, is_trace, not_ours
from v2xstack.experiments.plan import Job, Plan, run_name
from v2xstack.simulation.scenario import flattened

SWEEP_FORMAT = 1
TABLES = ("runs.csv", "summary.csv", "comparisons.csv", "failed.csv")
_RUN = r"[0-9a-f]{16}--?\d+"
_DRAFT = re.compile(rf"\.({'|'.join([*TABLES, MANIFEST])}|\.v2xstack-written\.json|{_RUN}\.json)\.[0-9a-f]{{32}}\.tmp")
Record = dict[str, Any]


class Store:
    """Every write is atomic, so the folder is whole wherever a sweep is stopped."""

    def __init__(self, folder: PathLike, force: bool = False) -> None:
        self.folder, self._force = Path(folder), force

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees the lock when its process ends, however it ends."""
        make_folder(self.folder)
        lock = self.folder / ".lock"
        if lock.is_file() and lock.stat().st_size:  # ours is empty, and locking may empty another
            if not self._force:
                raise not_ours(lock)
            lock.write_bytes(b"")
        try:
            with filelock.FileLock(lock, blocking=False):
                for draft in [*self.folder.glob(".*.tmp"), *self.folder.glob("runs/.*.tmp")]:
                    if _DRAFT.fullmatch(draft.name):
                        draft.unlink()
                yield
        except filelock.Timeout:
            raise SettingError(f"another sweep is writing to {self.folder}; wait for it to end") from None

    def manifest(self) -> Record:
        if not (self.folder / MANIFEST).exists():
            raise InputFileError(f"{self.folder}: not a sweep folder; it has no {MANIFEST}")
        manifest = read_json(self.folder / MANIFEST, "sweep", SWEEP_FORMAT)
        if not all(isinstance(manifest.get(key), dict) for key in ("axes", "base")):
            raise InputFileError(f"{self.folder / MANIFEST}: not a v2xstack sweep")
        return manifest

    def records(self, manifest: Record, planned_stamps: Collection[str] = ()) -> dict[str, Record]:
        """The stored runs by name. Whatever else lies among them is reported, and never counts."""
        records, stamps = {}, {*manifest.get("stamps", ()), *planned_stamps}
        for path in sorted(self.folder.glob("runs/[!.]*")):
            if not re.fullmatch(rf"{_RUN}\.json", path.name):
                warn(f"{path} is a copy or a stray, and does not count as a run")
                continue
            try:
                record = read_json(path, "run", SWEEP_FORMAT)
            except InputFileError as error:
                warn(f"{error}; this run counts as missing")
                continue
            if not _is_whole(record):
                warn(f"{path}: not a whole run; this run counts as missing")
            elif run_name(record["point"], record["seed"]) != path.stem:
                warn(f"{path} is a copy of another run, and does not count")
            elif not _belongs(record, manifest["axes"], stamps):
                warn(f"{path} is a run of another sweep, and does not count")
            else:
                records[path.stem] = record
        return records

    def write(self, name: str, record: Record) -> None:
        write_json(self.folder / "runs" / f"{name}.json", {"format_version": SWEEP_FORMAT, **record})

    def trace_of(self, record: Record) -> Path | None:
        """The trace that a stored run wrote, if it is still there."""
        path = self.folder / "traces" / Path(record.get("result", {}).get("trace", "")).name
        return path if path.is_file() else None

    def check_traces(self, jobs: Collection[Job]) -> None:
        for path in (self.folder / "traces" / job.trace for job in jobs if job.trace):
            if not self._force and os.path.lexists(path) and not is_trace(path):
                raise not_ours(path)

    def write_trace(self, name: str, content: bytes) -> str:
        """Returns its path within the folder."""
        with replacing(self.folder / "traces" / name) as stream:
            stream.write(content)
        return f"traces/{name}"

    def adopt(self, plan: Plan, redo: bool) -> tuple[dict[str, list[Any]], dict[str, Record]]:
        """Make the folder this plan's. Returns the axes of both together, and the runs that still hold."""
        OwnFiles(self.folder, self._force).check(TABLES)
        stamps = {plan.stamp(job) for job in plan.jobs if job.seed == plan.jobs[0].seed}
        old = self._old_manifest() or {"axes": plan.axes, "base": plan.base}
        records = self.records(old, stamps)
        changes = _outdated(records, old, plan)
        if not redo and (change := next((why for name, why in changes.items() if "result" in records[name]), None)):
            raise SettingError(
                f"{self.folder} holds runs that no longer match: {change}. Choose another folder, or pass "
                "--redo (redo=True in Python) to move those runs to superseded/ and do them again"
            )
        for name in changes:
            self._supersede(name, records.pop(name))
        for job in plan.jobs:
            if job.name not in records and os.path.lexists(self.folder / "runs" / f"{job.name}.json"):
                self._supersede(job.name, {})
        stamps |= {record["stamp"] for record in records.values() if "stamp" in record}
        kept = {key: [record["point"][key] for record in records.values()] for key in plan.axes}
        axes = {
            key: list(dict.fromkeys([*(value for value in old["axes"].get(key, ()) if value in kept[key]), *values]))
            for key, values in plan.axes.items()
        }
        manifest = {"format_version": SWEEP_FORMAT, "axes": axes, "base": plan.base, "stamps": sorted(stamps)}
        outputs = {"outputs": old["outputs"]} if records and "outputs" in old else {}
        write_json(self.folder / MANIFEST, manifest | outputs)
        return axes, records

    def excuse(self, outputs: Collection[str]) -> list[str]:
        """These files and folders are written by the runs, so their changes outdate none. Returns the new ones."""
        known = (manifest := self.manifest()).get("outputs", [])
        if new := [source for source in outputs if source not in known]:
            write_json(self.folder / MANIFEST, manifest | {"outputs": [*known, *new]})
        return new

    def _old_manifest(self) -> Record | None:
        if os.path.lexists(self.folder / MANIFEST):
            try:
                return self.manifest()
            except InputFileError as error:
                if not self._force:
                    raise InputFileError(f"{error}. Choose another folder, or pass --force to replace it") from None
        elif (self.folder / "runs").exists() and not self._force:
            raise SettingError(f"{self.folder} has runs/ and no {MANIFEST}; choose another folder, or pass --force")
        return None

    def _supersede(self, name: str, record: Record) -> None:
        make_folder(aside := self.folder / "superseded")
        trace, number = self.trace_of(record), 1
        while (aside / f"{name}.{number}.json").exists() or (trace and (aside / f"{number}.{trace.name}").exists()):
            number += 1
        if trace:
            trace.rename(aside / f"{number}.{trace.name}")
        (self.folder / "runs" / f"{name}.json").rename(aside / f"{name}.{number}.json")


def _is_whole(record: Record) -> bool:
    has_outcome = isinstance(record.get("result"), dict) or record.keys() >= {"error", "traceback"}
    has_tables = all(isinstance(record.get(key), dict) for key in ("point", "settings", "code"))
    return has_outcome and has_tables and isinstance(record.get("seed"), int)


def _belongs(record: Record, axes: Record, stamps: set[str]) -> bool:
    """Runs of the first releases have no stamp."""
    point = record["point"]
    is_on_axes = point.keys() == axes.keys() and all(value in axes[name] for name, value in point.items())
    return is_on_axes and (record.get("stamp") in stamps if "stamp" in record else True)


def _outdated(records: dict[str, Record], manifest: Record, plan: Plan) -> dict[str, str]:
    """What has changed, for each stored run that does not belong with the plan."""
    if set(manifest["axes"]) != set(plan.axes):
        return dict.fromkeys(records, f"its axes were {', '.join(manifest['axes'])}")
    planned = {job.name: job for job in plan.jobs}
    code = {source: digest for job in plan.jobs for source, digest in job.code.items()}
    on_disk = functools.cache(_on_disk)
    base_change, changes = _difference(manifest["base"], plan.base), {}
    for name, record in records.items():
        change = base_change
        if name in planned and (settings := planned[name].record()["settings"]):
            change = _difference(flattened(record["settings"]), flattened(settings))
        then = record["code"]
        if name in planned:
            now = planned[name].code
            edited = [source for source in then | now if then.get(source) != now.get(source)]
        else:
            edited = [
                source for source in then if (code.get(source) or on_disk(source) or then[source]) != then[source]
            ]
        edited = [source for source in edited if source not in manifest.get("outputs", ())]
        if change or edited or ("result" not in record and name not in planned):
            changes[name] = change or (f"{edited[0]} has changed" if edited else "it failed, and is not asked for")
    return changes


def _on_disk(source: str) -> str | None:
    """The present digest of a file or folder that only runs outside the plan have used."""
    named = re.fullmatch(r"the (?:file|folder) (.*)", source, re.DOTALL)
    found = path_digest(named[1]) if named else None
    return found[1] if found else None


def _difference(old: Record, new: Record) -> str | None:
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            return f"{key} was {json.dumps(old.get(key))} and is now {json.dumps(new.get(key))}"
    return None
