"""Many events of one kind as columns: the form in which they leave compiled code, and enter and leave Parquet."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array

_ROWS_AT_ONCE = 2000
_FEW_LABELS = 20_000  # listing so many is quicker than sorting the values


class Column(NamedTuple):
    """With `labels`, `values` are their indices. With `decimals`, they are whole multiples of that decimal place."""

    values: Array
    labels: Sequence[Any] | None = None
    decimals: int = 0
    is_valid: Array | None = None  # None if no value is missing

    def at(self, rows: Array | slice) -> "Column":
        is_valid = None if self.is_valid is None else self.is_valid[rows]
        return Column(self.values[rows], self.labels, self.decimals, is_valid)

    def numbers(self) -> Array:
        return self.values / 10**self.decimals if self.decimals else self.values

    def coded(self) -> "Column":
        """With its distinct values as labels."""
        if self.labels is not None:
            return self
        if self.values.dtype.kind == "i" and 0 <= self.values.min() <= self.values.max() < _FEW_LABELS:
            return self._replace(labels=range(self.values.max() + 1))
        labels, codes = np.unique(self.values, return_inverse=True)
        return self._replace(values=codes, labels=labels.tolist())

    def compact(self) -> "Column":
        """With only the labels that it uses."""
        if not self.labels:
            return self
        is_used = np.bincount(self.values if self.is_valid is None else self.values[self.is_valid], minlength=1) > 0
        labels = [self.labels[index] for index in np.flatnonzero(is_used).tolist()]
        return self._replace(values=np.maximum(is_used.cumsum() - 1, 0).take(self.values, mode="clip"), labels=labels)

    def to_list(self) -> list[Any]:
        values: list[Any] = self.numbers().tolist()
        if self.labels:
            values = list(map(self.labels.__getitem__, values))
        for row in () if self.is_valid is None else np.flatnonzero(~self.is_valid).tolist():
            values[row] = None
        return values


class EventTable(NamedTuple):
    """`columns` begin with `event`, `time_s`, `node` and `layer`. `turns` order the rows of several tables."""

    event: str
    turns: Array
    columns: dict[str, Column]

    def at(self, rows: Array | slice) -> "EventTable":
        return EventTable(self.event, self.turns[rows], {name: each.at(rows) for name, each in self.columns.items()})

    def records(self) -> Iterator[dict[str, Any]]:
        for start in range(0, self.turns.size, _ROWS_AT_ONCE):
            some = self if self.turns.size <= _ROWS_AT_ONCE else self.at(slice(start, start + _ROWS_AT_ONCE))
            rows = zip(*(column.to_list() for column in some.columns.values()), strict=True)
            yield from map(dict, map(zip, itertools.repeat(tuple(self.columns)), rows))


def constant(label: str, size: int) -> Column:
    return Column(np.zeros(size, np.int8), [label])


def sources_in_turn(tables: Sequence[EventTable]) -> Array:
    """For each of their rows, in turn, the index of its table."""
    sources = np.repeat(np.arange(len(tables)), [table.turns.size for table in tables])
    return sources[np.argsort(np.concatenate([table.turns for table in tables]), kind="stable")] if tables else sources


def records_in_turn(tables: Sequence[EventTable]) -> Iterator[dict[str, Any]]:
    streams = [table.records() for table in tables]
    return streams[0] if len(streams) == 1 else map(next, map(streams.__getitem__, sources_in_turn(tables).tolist()))
