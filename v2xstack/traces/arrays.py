"""The events of one kind as numpy columns."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.event_tables import Column, EventTable
from v2xstack.core.events import Record
from v2xstack.traces.schema import IDS, TYPES

_RECORDS_AT_ONCE = 30_000
_NONE = type(None)


class Coded(NamedTuple):
    """A column of ids or text. Each code is an index into `values`, or -1 where the value is missing."""

    codes: Array
    values: list[Any]

    def objects(self) -> Array:
        objects: Array = np.fromiter([*self.values, None], object, len(self.values) + 1)[self.codes]
        return objects


Batch = dict[str, Array | Coded]


def batches_of(records: Iterable[Record], names: Sequence[str], adds_others: bool) -> Iterator[Batch]:
    """The others are the fields that a policy or a processor added."""
    stream = iter(records)
    while some := list(itertools.islice(stream, _RECORDS_AT_ONCE)):
        found = dict.fromkeys(itertools.chain.from_iterable(some)) if adds_others else {}
        others = [name for name in found if name not in (*names, "event", "layer")]
        yield {name: _of_values(name, [record.get(name) for record in some]) for name in (*names, *others)}


def batch_of(table: EventTable, names: Sequence[str]) -> Batch:
    columns, size = table.columns, table.turns.size
    return {name: _of_column(name, columns[name]) if name in columns else _missing(name, size) for name in names}


def joined(batches: Sequence[Batch], names: Sequence[str]) -> dict[str, Array]:
    """Ids and text become objects."""
    arrays = {}
    for name in dict.fromkeys([*names, *itertools.chain.from_iterable(batches)]):
        pieces = [batch[name] if name in batch else _missing(name, len(batch["time_s"])) for batch in batches]
        whole = np.concatenate([_plain(piece) for piece in pieces or [_missing(name, 0)]])
        if len({isinstance(piece, Coded) for piece in pieces}) > 1:  # a field of the user's, with long gaps
            whole = _plain(_of_values(name, [None if value != value else value for value in whole.tolist()]))
        arrays[name] = whole
    return arrays


def _of_column(name: str, column: Column) -> Array | Coded:
    column = column.coded() if name in IDS else column
    values, labels, _, is_valid = column.compact()
    if is_valid is not None and not is_valid.all() and values.dtype != bool:
        values = np.where(is_valid, values, np.nan if labels is None else -1)
    return values if labels is None else Coded(values, list(labels))


def _of_values(name: str, values: Sequence[Any]) -> Array | Coded:
    """A missing number is NaN, and a missing truth False."""
    found = set(map(type, values))
    kinds = found - {_NONE} or {TYPES.get(name, str)}
    if name not in IDS and kinds == {bool}:
        return np.array(values, bool)
    if name not in IDS and kinds <= {int, float}:
        is_whole = found <= {int} and TYPES.get(name, int) is int
        try:
            return np.array(values, np.int64 if is_whole else float)
        except OverflowError:
            pass
    if not kinds <= {int, str}:
        return Coded(np.arange(len(values)), list(values))
    distinct = [value for value in dict.fromkeys(values) if value is not None]
    code_of = {value: code for code, value in enumerate(distinct)} | {None: -1}
    return Coded(np.fromiter(map(code_of.__getitem__, values), np.int64, len(values)), distinct)


def _missing(name: str, size: int) -> Array | Coded:
    return _of_values(name, [None] * size)


def _plain(column: Array | Coded) -> Array:
    return column.objects() if isinstance(column, Coded) else column
