"""Writing a trace."""

import gzip
import io
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

import orjson

from v2xstack.core.errors import InputFileError, SettingError, warn
from v2xstack.core.events import EventHub, Record, Subscription
from v2xstack.core.files import PathLike, make_folder
from v2xstack.core.specs import plain
from v2xstack.traces.reader import TRACE_FORMAT, Trace

_LARGE_BYTES = 2e9
_FIRST_ESTIMATE_BYTES = 4e6
_BUFFER_BYTES = 1 << 15  # more would push the simulation out of the processor's cache
_JSON_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY


class TraceWriter:
    """An open trace. Close it, or use it in a `with` block, to complete the file."""

    def __init__(
        self,
        path: PathLike,
        hub: EventHub,
        header: Record,
        footer: Callable[[], Record],
        processors: Sequence[Callable[..., Any]],
        **filters: Any,
    ) -> None:
        from structlog.processors import JSONRenderer

        self.path, self._hub, self._footer = Path(path), hub, footer
        render = JSONRenderer(orjson.dumps, default=plain, option=_JSON_OPTIONS)
        self._subscription = wanted = Subscription(self._write, processors=[*processors, render], **filters)
        self._bytes, self._next_estimate_bytes = 0, _FIRST_ESTIMATE_BYTES
        self._from_s = max(hub.now_s, wanted.from_s)
        self._stream = _create(self.path)
        description = {
            "recorded_events": sorted(wanted.events),
            "recorded_nodes": None if wanted.nodes is None else sorted(wanted.nodes),
            "recorded_from_s": self._from_s,
            "recorded_to_s": None if math.isinf(wanted.to_s) else wanted.to_s,
        }
        self._write_own("header", {"format": "v2xstack-trace", "format_version": TRACE_FORMAT, **description, **header})
        self._stream.flush()
        hub.add(wanted)

    def close(self, *, is_complete: bool = True) -> None:
        """Without the end record, readers warn that the run did not finish."""
        if not self._stream.closed:
            self._hub.remove(self._subscription)
            with self._stream:
                if is_complete:
                    self._write_own("end", self._footer())

    def __enter__(self) -> "TraceWriter":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, frames: TracebackType | None) -> None:
        self.close(is_complete=error is None)

    def _write_own(self, event: str, fields: Record) -> None:
        record = {"event": event, "time_s": self._hub.now_s, "node": None, "layer": "trace", **fields}
        self._stream.write(orjson.dumps(record, default=plain, option=_JSON_OPTIONS))

    def _write(self, line: bytes) -> None:
        self._bytes += self._stream.write(line)
        if self._bytes > self._next_estimate_bytes and self._hub.now_s > self._from_s:
            self._next_estimate_bytes *= 2
            span_s = min(self._hub.horizon_s, self._subscription.to_s) - self._from_s
            expected_bytes = self._bytes * span_s / (self._hub.now_s - self._from_s)
            if expected_bytes > _LARGE_BYTES:
                self._next_estimate_bytes = math.inf
                warn(
                    f"at this rate {self.path} will hold {expected_bytes / 1e9:.0f} GB or more before compression; "
                    "stop now and filter it by node or time, or end its name in .gz"
                )


def _create(path: Path) -> Any:
    """An earlier trace is replaced, since its header says how to make it again. No other file is."""
    if path.is_dir() or (path.is_file() and path.stat().st_size):
        try:
            Trace(path)
        except InputFileError:
            raise SettingError(f"{path} exists and is no trace of this version, so it is not replaced") from None
    make_folder(path.parent)
    if path.suffix == ".gz":
        return io.BufferedWriter(gzip.GzipFile(path, "wb", compresslevel=1), _BUFFER_BYTES)
    return path.open("wb", buffering=_BUFFER_BYTES)
