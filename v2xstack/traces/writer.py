"""Writing a trace."""

import contextlib
import math
import time
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

from v2xstack.core.errors import InputFileError, warn
from v2xstack.core.event_tables import EventTable
from v2xstack.core.events import EventHub, NodeId, Record, Subscription
from v2xstack.core.files import PathLike, is_occupied, make_folder, not_ours
from v2xstack.phy.link_events import SLOT_EVENTS
from v2xstack.traces.line_sink import LineSink
from v2xstack.traces.parquet.sink import ParquetSink
from v2xstack.traces.recording import TRACE_FORMAT, Recording

_LARGE_BYTES = 2e9
_FIRST_ESTIMATE_BYTES = 4e6
_FLUSH_EVERY_S = 2.0  # of the wall clock
_MOST_WAITING_RECORDS = 20_000


class TraceWriter:
    """An open trace. Close it, or use it in a `with` block, to complete the file."""

    def __init__(
        self,
        path: PathLike,
        hub: EventHub,
        header: Record,
        footer: Callable[[], Record],
        processors: Sequence[Callable[..., Any]],
        node_ids: Callable[[], list[NodeId]],
        **filters: Any,
    ) -> None:
        """`filters` are those of a `Subscription`, and `force` to replace a file that is no trace."""
        force = filters.pop("force", False)
        self.path, self._hub, self._footer = Path(path), hub, footer
        self._collector = collector = _Collector(self.path, hub)
        self._subscription = wanted = Subscription(
            collector.take, processors=processors, collector=collector, **filters
        )
        description = {
            "recorded_events": sorted(wanted.events),
            "recorded_nodes": None if wanted.nodes is None else sorted(wanted.nodes),
            "recorded_from_s": max(hub.now_s, wanted.from_s),
            "recorded_to_s": None if math.isinf(wanted.to_s) else wanted.to_s,
        }
        header = self._own(
            "header", {"format": "v2xstack-trace", "format_version": TRACE_FORMAT, **description, **header}
        )
        check_replaceable(self.path, force)
        collector.start(sink_for(self.path, header, node_ids), wanted)
        hub.add(wanted)

    def close(self, *, is_complete: bool = True) -> None:
        """Without the end record, readers warn that the run did not finish."""
        if not self._subscription.has_ended:
            end = None
            try:
                self._hub.remove(self._subscription)
                self._collector.settle()
                end = self._own("end", self._footer()) if is_complete else None
            finally:
                self._collector.close(end)

    def __enter__(self) -> "TraceWriter":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, frames: TracebackType | None) -> None:
        self.close(is_complete=error is None)

    def _own(self, event: str, fields: Record) -> Record:
        return {"event": event, "time_s": self._hub.now_s, "node": None, "layer": "trace", **fields}


class _Collector:
    """Events from Python wait here for those of the slots before them, which come from the medium's log."""

    def __init__(self, path: Path, hub: EventHub) -> None:
        self._path, self._hub = path, hub
        self._waiting: list[Record] = []
        self._flush_at_s, self._next_estimate_bytes = time.monotonic() + _FLUSH_EVERY_S, _FIRST_ESTIMATE_BYTES

    def start(self, sink: LineSink | ParquetSink, wanted: Subscription) -> None:
        self._sink, self._from_s, self._to_s = sink, max(self._hub.now_s, wanted.from_s), wanted.to_s
        # A trace that is never closed keeps what it was given.
        self._at_exit = weakref.finalize(self, sink.close, None)
        self._has_tables = wanted.takes_tables and not wanted.events.isdisjoint(SLOT_EVENTS)
        if not self._has_tables:
            wanted.callback = sink.write_one

    def take(self, record: Record) -> None:
        self._waiting.append(record)
        if len(self._waiting) > _MOST_WAITING_RECORDS:
            self.settle()

    def take_tables(self, tables: Sequence[EventTable]) -> None:
        records, self._waiting = self._waiting, []
        self._sink.write(tables, records)
        self._check_size()

    def note_update(self) -> None:
        self._check_size()
        if time.monotonic() >= self._flush_at_s:
            self.settle()
            self._sink.flush()
            self._flush_at_s = time.monotonic() + _FLUSH_EVERY_S

    def settle(self) -> None:
        if self._has_tables:
            self._hub.catch_up()
        if self._waiting:
            self.take_tables([])

    def close(self, end: Record | None) -> None:
        self._at_exit.detach()
        self._sink.close(end)

    def _check_size(self) -> None:
        hub, size_bytes = self._hub, self._sink.size_bytes
        if size_bytes > self._next_estimate_bytes and hub.now_s > self._from_s:
            self._next_estimate_bytes *= 2
            expected_bytes = size_bytes * (min(hub.horizon_s, self._to_s) - self._from_s) / (hub.now_s - self._from_s)
            if expected_bytes > _LARGE_BYTES:
                self._next_estimate_bytes = math.inf
                other = "" if isinstance(self._sink, ParquetSink) else ", or end its name in .parquet or .gz"
                warn(
                    f"at this rate {self._path} will hold {expected_bytes / 1e9:.0f} GB or more"
                    f"{' before compression' if other else ''}; stop now and filter it by node or time{other}"
                )


@contextlib.contextmanager
def making_way(path: Path) -> Iterator[None]:
    """Let a trace take the place of any file. The file stays if the block ends before a trace is begun."""
    aside = path.with_name(f".{uuid.uuid4().hex}.tmp") if path.is_file() else None
    if aside:
        path.rename(aside)
    try:
        yield
    finally:
        if aside and path.exists():
            aside.unlink()
        elif aside:
            aside.rename(path)


def sink_for(path: Path, header: Record, node_ids: Callable[[], list[NodeId]]) -> LineSink | ParquetSink:
    return ParquetSink(path, header, node_ids) if path.suffix.lower() == ".parquet" else LineSink(path, header)


def check_replaceable(path: Path, force: bool) -> None:
    """An earlier trace is replaced, since its header says how to make it again. No other file is, unless forced."""
    if is_occupied(path) and not force and path.is_file() and path.stat().st_size:
        try:
            Recording(path)
        except InputFileError:
            raise not_ours(path) from None
    make_folder(path.parent)
