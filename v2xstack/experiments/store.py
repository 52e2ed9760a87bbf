"""A sweep's folder: a manifest, and one file for each run."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from v2xstack.core.errors import InputFileError, SettingError, warn
from v2xstack.core.files import PathLike, make_folder, read_json, replacing, write_json
from v2xstack.experiments.plan import Plan
from v2xstack.simulation.scenario import flattened

SWEEP_FORMAT = 1
MANIFEST = "sweep.json"
Record = dict[str, Any]


class Store:
    """Every write is atomic, so the folder is whole wherever a sweep is stopped."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees the lock when its process ends, however it ends."""
        make_folder(self.folder)
        try:
            with filelock.FileLock(self.folder / ".lock", blocking=False):
                for draft in [*self.folder.glob(".*.tmp"), *self.folder.glob("runs/.*.tmp")]:
                    draft.unlink()
                yield
        except filelock.Timeout:
            raise SettingError(f"another sweep is writing to {self.folder}; wait for it to end") from None

    def manifest(self) -> Record:
        if not (self.folder / MANIFEST).exists():
            raise InputFileError(f"{self.folder}: not a sweep folder; it has no {MANIFEST}")
        return read_json(self.folder / MANIFEST, "sweep", SWEEP_FORMAT)

    def records(self) -> dict[str, Record]:
        """The stored runs by name. One that was damaged is reported, and counts as missing."""
        records = {}
        for path in sorted(self.folder.glob("runs/*.json")):
            try:
                records[path.stem] = read_json(path, "run", SWEEP_FORMAT)
            except InputFileError as error:
                warn(f"{error}; this run counts as missing")
        return records

    def write(self, name: str, record: Record) -> None:
        write_json(self.folder / "runs" / f"{name}.json", {"format_version": SWEEP_FORMAT, **record})

    def trace_of(self, record: Record) -> Path | None:
        """The trace that a stored run wrote, if it is still there."""
        path = self.folder / "traces" / Path(record.get("result", {}).get("trace", "")).name
        return path if path.is_file() else None

    def write_trace(self, name: str, content: bytes) -> str:
        """Returns its path within the folder."""
        with replacing(self.folder / "traces" / name) as stream:
            stream.write(content)
        return f"traces/{name}"

    def adopt(self, plan: Plan, redo: bool) -> tuple[dict[str, list[Any]], dict[str, Record]]:
        """Make the folder this plan's. Returns the axes of both together, and the runs that still hold."""
        is_new = not (self.folder / MANIFEST).exists()
        if is_new and any((self.folder / name).exists() for name in ("runs", "runs.csv", "summary.csv")):
            raise SettingError(f"{self.folder} has files that a sweep would replace, and no {MANIFEST}")
        old = {"axes": plan.axes, "base": plan.base} if is_new else self.manifest()
        records = self.records()
        changes = _outdated(records, old, plan)
        if not redo and (change := next((why for name, why in changes.items() if "result" in records[name]), None)):
            raise SettingError(
                f"{self.folder} holds runs that no longer match: {change}. Choose another folder, or pass "
                "--redo to move those runs to superseded/ and do them again"
            )
        for name in changes:
            self._supersede(name, records.pop(name))
        kept = {key: [record["point"][key] for record in records.values()] for key in plan.axes}
        axes = {
            key: list(dict.fromkeys([*(value for value in old["axes"].get(key, ()) if value in kept[key]), *values]))
            for key, values in plan.axes.items()
        }
        write_json(self.folder / MANIFEST, {"format_version": SWEEP_FORMAT, "axes": axes, "base": plan.base})
        return axes, records

    def _supersede(self, name: str, record: Record) -> None:
        make_folder(self.folder / "superseded")
        earlier = len(list(self.folder.glob(f"superseded/{name}.*.json")))
        if trace := self.trace_of(record):
            trace.rename(self.folder / "superseded" / f"{earlier + 1}.{trace.name}")
        (self.folder / "runs" / f"{name}.json").rename(self.folder / "superseded" / f"{name}.{earlier + 1}.json")


def _outdated(records: dict[str, Record], manifest: Record, plan: Plan) -> dict[str, str]:
    """What has changed, for each stored run that does not belong with the plan."""
    if set(manifest["axes"]) != set(plan.axes):
        return dict.fromkeys(records, f"its axes were {', '.join(manifest['axes'])}")
    planned = {job.name: job for job in plan.jobs}
    code = {source: digest for job in plan.jobs for source, digest in job.code.items()}
    base_change, changes = _difference(manifest["base"], plan.base), {}
    for name, record in records.items():
        change = base_change
        if name in planned:
            change = _difference(flattened(record["settings"]), flattened(planned[name].scenario.to_dict()))
        edited = [source for source, digest in record["code"].items() if code.get(source, digest) != digest]
        if change or edited or ("result" not in record and name not in planned):
            changes[name] = change or (f"{edited[0]} has changed" if edited else "it failed, and is not asked for")
    return changes


def _difference(old: Record, new: Record) -> str | None:
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            return f"{key} was {json.dumps(old.get(key))} and is now {json.dumps(new.get(key))}"
    return None
