"""Reading Parquet. Rows are chosen as columns, before any becomes a Python object."""

import contextlib
import json
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from v2xstack.core.errors import InputFileError
from v2xstack.core.event_tables import Column, EventTable, records_in_turn
from v2xstack.core.events import Record
from v2xstack.traces.choice import Choice
from v2xstack.traces.fields import LARGEST, is_placed
from v2xstack.traces.lines import from_line
from v2xstack.traces.parquet.growing import MAGIC
from v2xstack.traces.parquet.layout import EXTRA, NOTE, import_arrow
from v2xstack.traces.schema import COMMON, IDS

_BATCH_ROWS = 1 << 17
_NUMPY_TYPES = {"int64": np.int64, "double": np.float64, "bool": np.bool_}
_ARROW_TEXTS = ("string", "large_string")


def is_parquet(path: Path) -> bool:
    """What cannot be opened is left to the reader of text, which says why."""
    with contextlib.suppress(OSError, ValueError), contextlib.ExitStack() as stack:
        return path.is_file() and stack.enter_context(path.open("rb")).read(len(MAGIC)) == MAGIC
    return False


class ParquetSource:
    """The rows that the file had when it was opened."""

    def __init__(self, path: Path) -> None:
        self._path, self._metadata, self._written_ns = path, None, path.stat().st_mtime_ns
        self._arrow, self._parquet = import_arrow(path), import_arrow(path, "pyarrow.parquet")
        self._texts: list[str] = []
        with self._opened() as file:
            self._metadata, schema = file.metadata, file.schema_arrow
            note = from_line((file.metadata.metadata or {}).get(NOTE.encode(), b"").decode())
            if not note or not isinstance(note.get("header"), dict):
                raise InputFileError(f"{path}: not a v2xstack trace; this Parquet file has no trace header")
            self.header: Record = note["header"]
            self.end: Record | None = note["end"] and dict(note["end"])
            if self.end is not None and not is_placed(self.end):
                raise ValueError("its end has no time")
            self._fields = {event: [*map(str, names)] for event, names in note["fields"].items()}
            self._numeric_ids = {text: int(text) for text in note["numeric_ids"]}
            self._types = {field.name: str(getattr(field.type, "value_type", field.type)) for field in schema}
            self._texts = [name for name, kind in self._types.items() if kind in _ARROW_TEXTS]

    def last_time_s(self) -> float:
        if self.end:
            return float(self.end["time_s"])
        with self._opened() as file:
            last = range(file.num_row_groups)[-1:]
            return max((float(rows["time_s"].values.max()) for rows in self._read(file, last, ["time_s"])), default=0.0)

    def flows(self) -> set[str]:
        with self._opened() as file:
            groups = range(file.num_row_groups * ("flow" in self._types))
            return {flow for rows in self._read(file, groups, ["flow"]) for flow in rows["flow"].compact().labels or ()}

    def records(self, choice: Choice) -> Iterator[Record]:
        """At least those that are chosen."""
        for tables in self.tables(choice):
            yield from self.records_of(tables)

    def records_of(self, tables: list[EventTable]) -> Iterator[Record]:
        records = records_in_turn(tables)
        return map(self._with_extra, records) if any(EXTRA in table.columns for table in tables) else records

    def tables(self, choice: Choice, fields: Collection[str] | None = None) -> Iterator[list[EventTable]]:
        """For each stretch of the file, a table for each kind. A row with an `extra` may not be among the chosen."""
        kinds = [event for event in self._fields if choice.events is None or event in choice.events]
        needed = {*COMMON, *_keys_of(choice)}
        own = {kind: [n for n in self._fields[kind] if fields is None or n in fields or n in needed] for kind in kinds}
        names = list(dict.fromkeys([*COMMON, EXTRA, *(name for each in own.values() for name in each)]))
        with self._opened() as file:
            groups = (index for index in range(file.num_row_groups) if self._may_hold(file, index, choice))
            for columns in self._read(file, groups, names):
                if tables := list(_split(columns, own, choice)):
                    yield tables

    def _may_hold(self, file: Any, group: int, choice: Choice) -> bool:
        times = file.metadata.row_group(group).column(list(self._types).index("time_s")).statistics
        if times and times.has_min_max and (times.max < choice.from_s or times.min > choice.to_s):
            return False
        kinds = (kind for rows in self._read(file, [group], ["event"]) for kind in rows["event"].labels or ())
        return choice.events is None or not choice.events.isdisjoint(kinds)

    def _read(self, file: Any, groups: Iterable[int], names: list[str]) -> Iterator[dict[str, Column]]:
        for name in names:
            if name not in self._texts and self._types.get(name) not in _NUMPY_TYPES:
                found = f"is of the type {self._types[name]}" if name in self._types else "is missing"
                raise InputFileError(f"{self._path}: the column {name} of this trace {found}")
        for group in groups:  # apart, since each has dictionaries of its own
            for batch in file.iter_batches(_BATCH_ROWS, [group], names, use_threads=False):
                columns = {name: self._column(name, batch.column(name)) for name in names}
                times = columns.get("time_s")
                if times and (times.is_valid is not None or times.labels or not (abs(times.values) < LARGEST).all()):
                    raise InputFileError(f"{self._path}: a row of this trace has no possible time_s")
                yield columns

    def _column(self, name: str, array: Any) -> Column:
        """From buffers, since pyarrow's conversions would import pandas."""
        labels = None
        if name in self._texts:
            array, labels = array.indices, array.dictionary.to_pylist()
            labels = [self._numeric_ids.get(text, text) for text in labels] if name in IDS else labels
        (validity, data), kind = array.buffers(), _NUMPY_TYPES.get(str(array.type), np.int32)
        rows = slice(array.offset, array.offset + len(array))
        values: Any = _bits(data)[rows] if kind is np.bool_ else np.frombuffer(data, kind, rows.stop)[rows]
        return Column(values, labels, 0, _bits(validity)[rows] if array.null_count else None)

    def _with_extra(self, record: Record) -> Record:
        if (text := record.pop(EXTRA, None)) is None:
            return record
        with contextlib.suppress(ValueError, TypeError, RecursionError):
            if isinstance(extra := json.loads(text), dict):
                whole = extra if "event" in extra else record | extra
                if is_placed(whole) and isinstance(whole["event"], str):
                    return whole
        raise InputFileError(f"{self._path}: the row at t = {record['time_s']:g} s is not a whole trace record")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        options = {"read_dictionary": self._texts, "pre_buffer": False, "page_checksum_verification": True}
        try:
            with self._path.open("rb") as stream:
                yield self._parquet.ParquetFile(stream, metadata=self._metadata, **options)
        except InputFileError:
            raise
        except (self._arrow.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            if self._metadata and self._path.exists() and self._path.stat().st_mtime_ns != self._written_ns:
                raise InputFileError(f"{self._path} has changed since it was opened; open it again") from None
            cause = (getattr(error, "strerror", None) or str(error)).partition("\n")[0][:200]
            raise InputFileError(f"{self._path}: the Parquet data is damaged or cut off ({cause!r})") from None


def _split(columns: dict[str, Column], own: dict[str, list[str]], choice: Choice) -> Iterator[EventTable]:
    keys = {name: _cleared(columns[name]) for name in (*COMMON, *_keys_of(choice)) if name in columns}
    is_chosen, events, extra = choice.rows_of(keys), columns["event"], columns[EXTRA]
    has_extra = np.ones(is_chosen.size, bool) if extra.is_valid is None else extra.is_valid
    if events.is_valid is not None or not events.labels:
        raise ValueError("a row names no event")
    for code, event in enumerate(events.labels):
        if event in own or choice.events is None:
            rows = np.flatnonzero((events.values == code) & (is_chosen | has_extra))
            names = [*own.get(event, COMMON), *[EXTRA] * bool(has_extra[rows].any())]
            if rows.size:
                yield EventTable(event, rows, {name: _cleared(columns[name].at(rows)) for name in names})


def _keys_of(choice: Choice) -> list[str]:
    """The fields that it filters by, besides the common ones."""
    return ["sender"] * (choice.ids is not None) + ["flow"] * (choice.flow is not None)


def _cleared(column: Column) -> Column:
    """pyarrow leaves anything in the place of a missing value."""
    values, _, _, is_valid = column
    return column if is_valid is None else column._replace(values=np.where(is_valid, values, values.dtype.type(0)))


def _bits(buffer: Any) -> Any:
    return np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little").view(bool)
