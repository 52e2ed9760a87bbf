"""Writing Parquet."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.errors import SettingError
from v2xstack.core.event_tables import Column, EventTable
from v2xstack.core.events import NodeId, Record
from v2xstack.traces.lines import to_line
from v2xstack.traces.merging import places_of
from v2xstack.traces.parquet.cells import Cells, Part
from v2xstack.traces.parquet.growing import GrowingParquet
from v2xstack.traces.parquet.layout import NOTE, import_arrow

_GROUP_ROWS = 1 << 17
_ROWS_PER_RECORD = 4  # a dict takes that much more memory


class ParquetSink:
    """One row for each event, with a column for each field of the recorded events."""

    def __init__(self, path: Path, header: Record, node_ids: Callable[[], list[NodeId]]) -> None:
        self._arrow, self._header, self._node_ids = import_arrow(path), header, node_ids
        self._file, self._cells, self._has_rows = GrowingParquet(path), Cells((), ()), False
        self._tables: list[EventTable] = []
        self._records: list[Record] = []
        self._rows = 0
        self._append(None)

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
        self._rows += _ROWS_PER_RECORD * len(records) + sum(table.turns.size for table in tables)
        if self._rows >= _GROUP_ROWS or len(self._tables) > 1000:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            self._append(None)

    def close(self, end: Record | None) -> None:
        try:
            self._append(end)
        finally:
            self._file.close()

    def _append(self, end: Record | None) -> None:
        arrow, tables, records = self._arrow, self._tables, self._records
        self._tables, self._records, self._rows = [], [], 0
        if not self._has_rows:  # the nodes may have been added after the trace was opened
            self._cells = Cells(self._header["recorded_events"], self._node_ids())
        cells, places = self._cells, places_of(tables, records)
        parts = [part for table, its in zip(tables, places, strict=False) for part in cells.of_table(its, table)]
        parts += cells.of_records(places[-1], records)
        size = sum(each.size for each in places)
        arrays = [self._array(name, kind, parts, size) for name, kind in cells.types.items()]
        content = arrow.BufferOutputStream()
        arrow.parquet.write_table(
            arrow.Table.from_arrays(arrays, list(cells.types)),
            content,
            row_group_size=max(size, 1),
            compression="zstd",
            use_dictionary=[name for name, kind in cells.types.items() if kind is str],
            write_statistics=["time_s"],
            write_page_checksum=True,
            write_page_index=False,
            store_schema=False,
        )
        note = {"header": self._header, "end": end, "fields": cells.fields, "numeric_ids": cells.numeric_ids()}
        self._file.append(content.getvalue().to_pybytes(), {NOTE: to_line({"event": "note", **note})})
        self._has_rows |= size > 0

    def _array(self, name: str, kind: type, parts: Sequence[Part], size: int) -> Any:
        """From buffers, since `pyarrow.array` would import pandas."""
        arrow, code_of = self._arrow, dict[str, int]()
        values, is_valid = np.zeros(size, np.int32 if kind is str else kind), np.zeros(size, bool)
        for places, columns in parts:
            if (column := columns.get(name)) is not None:
                values[places] = _stored(column, code_of if kind is str else None)
                is_valid[places] = True if column.is_valid is None else column.is_valid
        data = np.packbits(values, bitorder="little") if kind is bool else values
        buffers = [arrow.py_buffer(np.packbits(is_valid, bitorder="little")), arrow.py_buffer(data)]
        array = arrow.Array.from_buffers(arrow.from_numpy_dtype(values.dtype), size, buffers)
        if kind is not str:
            return array
        texts = [text.encode() for text in code_of]
        buffers = [None, arrow.py_buffer(np.cumsum([0, *map(len, texts)])), arrow.py_buffer(b"".join(texts))]
        labels = arrow.Array.from_buffers(arrow.large_string(), len(texts), buffers)
        return arrow.DictionaryArray.from_arrays(array, labels, safe=False)


def _stored(column: Column, code_of: dict[str, int] | None) -> Array:
    """Text is stored as its number in `code_of`, which grows."""
    if not column.labels:
        return column.numbers()
    labels = column.labels if code_of is None else [code_of.setdefault(each, len(code_of)) for each in column.labels]
    return np.take(labels, column.values)
