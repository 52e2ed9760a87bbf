"""Records as columns. What a column cannot hold exactly goes into the column `extra`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.event_tables import Column, EventTable
from v2xstack.core.events import NodeId, Record
from v2xstack.traces.lines import from_line, to_line
from v2xstack.traces.parquet.layout import EXTRA
from v2xstack.traces.schema import COMMON, FIELDS, IDS, TYPES

Part = tuple[Array, Mapping[str, Column]]  # the places of some rows, and their columns
_PLAIN = (str, int, float, bool, type(None))


class Cells:
    """For one file. Ids are whole numbers if all those of the run are, and text otherwise."""

    def __init__(self, events: Iterable[str], ids: Iterable[NodeId]) -> None:
        self.fields = {event: COMMON + FIELDS[event] for event in events if event in FIELDS}
        id_type = int if all(_fits(node, int) for node in ids) else str
        names = [*COMMON, *(name for event, own in FIELDS.items() if event in self.fields for name in own)]
        self.types = {name: id_type if name in IDS else TYPES[name] for name in names} | {EXTRA: str}
        self._id_of_text: dict[str, NodeId] = {}

    def numeric_ids(self) -> list[str]:
        """Those that were stored as text."""
        return [text for text, node in self._id_of_text.items() if not isinstance(node, str)]

    def of_table(self, places: Array, table: EventTable) -> Iterator[Part]:
        columns = dict(table.columns)
        for name, column in columns.items():
            column = column.compact() if name in IDS and len(column.labels or ()) > places.size else column
            if column.labels is not None and not (self.types[name] is int and _are_whole(column.labels)):
                columns[name] = column._replace(labels=(labels := [self._cell(name, each) for each in column.labels]))
                if None in labels:
                    yield from self.of_records(places, list(table.records()))
                    return
        yield places, columns

    def of_records(self, places: Array, records: Sequence[Record]) -> Iterator[Part]:
        rows_by_names: dict[tuple[str, ...], list[int]] = {}
        for row, record in enumerate(records):
            rows_by_names.setdefault((str(record.get("event")), *record), []).append(row)
        for (event, *names), rows in rows_by_names.items():
            yield places[rows], self._columns(event, names, [records[row] for row in rows])

    def _columns(self, event: str, names: list[str], records: list[Record]) -> dict[str, Column]:
        """Of records that have the same fields."""
        own = self.fields.get(event, COMMON)
        is_usual = event in self.fields and tuple(names[: len(own)]) == own
        columns, extras = {}, dict[int, Record]()
        for name, values in zip(names, zip(*map(dict.values, records), strict=True), strict=True):
            misfits: Iterable[int] = range(len(values))
            if name in own:
                columns[name], misfits = self._column(name, values)
            for row in misfits if is_usual else range(len(values)):
                extras.setdefault(row, {})[name] = values[row]
        if extras:
            texts = [to_line(extras[row])[:-1].decode() if row in extras else None for row in range(len(records))]
            columns[EXTRA] = _coded(texts, {text: text for text in texts})
        return columns

    def _column(self, name: str, values: Sequence[Any]) -> tuple[Column, list[int]]:
        """With the rows that it does not hold exactly."""
        kind, kinds = self.types[name], set(map(type, values))
        if kinds == {kind} and kind is not str and name not in IDS:
            array = np.array(values)
            if array.dtype == kind and np.isfinite(array).all():
                return Column(array), []
        if not kinds.issubset(_PLAIN):
            values = (from_line(to_line({"event": "", "values": values}).decode()) or {})["values"]
        elif (kind is str or name in IDS) and kinds.isdisjoint((bool, float)):
            cells = {value: self._cell(name, value) for value in dict.fromkeys(values)}
            if all(cell is not None or value is None for value, cell in cells.items()):
                return _coded(values, cells), []
        found = [self._cell(name, value) for value in values]
        misfits = [row for row, cell in enumerate(found) if cell is None and values[row] is not None]
        if kind is str or name in IDS:
            return _coded(found, {cell: cell for cell in found}), misfits
        for row in misfits:  # other tools still find the number in its column
            if kind is float and _fits(values[row], int):
                found[row] = float(values[row])
        is_valid = np.array([cell is not None for cell in found])
        return Column(np.array([0 if cell is None else cell for cell in found], kind), None, 0, is_valid), misfits

    def _cell(self, name: str, value: Any) -> Any:
        """None if its column cannot hold it."""
        if name in IDS and self.types[name] is str and type(value) in (int, str):
            is_its_own = _fits(str(value), str) and self._id_of_text.setdefault(str(value), value) == value
            return str(value) if is_its_own else None
        return value if _fits(value, self.types[name]) else None


def _coded(values: Sequence[Any], cells: Mapping[Any, Any]) -> Column:
    """`cells` has what is stored for each distinct value."""
    labels = {value: cell for value, cell in cells.items() if cell is not None}
    code_of = {value: code for code, value in enumerate(labels)} | {None: -1}
    codes = np.fromiter(map(code_of.__getitem__, values), np.int64, len(values))
    return Column(np.maximum(codes, 0), list(labels.values()), 0, codes >= 0)


def _are_whole(values: Sequence[Any]) -> bool:
    return set(map(type, values)) == {int} and _fits(min(values), int) and _fits(max(values), int)


def _fits(value: Any, kind: Any) -> bool:
    if value.__class__ is not kind:
        return False
    if isinstance(value, str):
        return value.isascii() or not any("\ud800" <= character <= "\udfff" for character in value)
    return math.isfinite(value) if kind is float else bool(-(2**63) <= value < 2**63)
