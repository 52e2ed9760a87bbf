"""Writing Parquet."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from v2xstack.core.errors import SettingError
from v2xstack.core.event_tables import EventTable
from v2xstack.core.events import NodeId, Record
from v2xstack.traces.lines import to_line
from v2xstack.traces.merging import places_of
from v2xstack.traces.parquet.cells import Cells
from v2xstack.traces.parquet.encoding import footer, row_group
from v2xstack.traces.parquet.gathering import Gathering
from v2xstack.traces.parquet.growing import GrowingFile
from v2xstack.traces.parquet.layout import NOTE, import_arrow
from v2xstack.traces.parquet.thrift import Value

_GROUP_ROWS = 1 << 17
_ROWS_PER_RECORD = 4  # a dict takes that much more memory


class ParquetSink:
    """One row for each event, with a column for each field of the recorded events."""

    def __init__(self, path: Path, header: Record, node_ids: Callable[[], list[NodeId]]) -> None:
        self._compress = functools.partial(import_arrow(path).Codec("zstd", 1).compress, asbytes=True)
        self._header, self._node_ids, self._cells = header, node_ids, Cells(header["recorded_events"], ())
        self._tables: list[EventTable] = []
        self._records: list[Record] = []
        self._groups: list[Value] = []
        self._rows = self._waiting = 0
        self._file = GrowingFile(path, self._footer([], 0, None))

    @property
    def size_bytes(self) -> int:
        return self._file.data_end

    def write_one(self, record: Record) -> None:
        if not isinstance(record, dict):
            raise SettingError(f"for a Parquet trace the last processor must return a dict, not {record!r:.60}")
        self.write((), [record])

    def write(self, tables: Sequence[EventTable], records: Sequence[Record]) -> None:
        self._tables += tables
        self._records += records
        self._waiting += _ROWS_PER_RECORD * len(records) + sum(table.turns.size for table in tables)
        if self._waiting >= _GROUP_ROWS or len(self._tables) > 1000:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            self._append(None)

    def close(self, end: Record | None) -> None:
        try:
            self._append(end)
        finally:
            self._file.close()

    def _append(self, end: Record | None) -> None:
        tables, records = self._tables, self._records
        self._tables, self._records, self._waiting = [], [], 0
        if not self._groups:  # the nodes may have been added after the trace was opened
            self._cells = Cells(self._header["recorded_events"], self._node_ids())
        cells, places = self._cells, places_of(tables, records)
        data, groups, size = b"", self._groups, sum(each.size for each in places)
        if size:
            parts = [part for table, its in zip(tables, places, strict=False) for part in cells.of_table(its, table)]
            gathering = Gathering([*parts, *cells.of_records(places[-1], records)], size)
            data, group = row_group(cells.types, gathering.chunk, size, self._file.data_end, self._compress)
            groups = [*groups, group]
        self._file.append(data, self._footer(groups, self._rows + size, end))
        self._groups, self._rows = groups, self._rows + size

    def _footer(self, groups: list[Value], rows: int, end: Record | None) -> bytes:
        cells = self._cells
        note = {"header": self._header, "end": end, "fields": cells.fields, "numeric_ids": cells.numeric_ids()}
        return footer(cells.types, groups, rows, {NOTE: to_line({"event": "note", **note})})
