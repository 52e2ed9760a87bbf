"""The columns of a row group, from parts whose rows are interleaved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.event_tables import Column
from v2xstack.traces.parquet.cells import Part
from v2xstack.traces.parquet.encoding import Chunk


class _Rows(NamedTuple):
    """Those of some parts."""

    order: Array | None  # that puts them in their places; None if they are
    places: Array
    is_present: Array


class Gathering:
    """A column costs what it holds. Those that are in the same parts share the sorting."""

    def __init__(self, parts: Sequence[Part], size: int) -> None:
        self._parts, self._size = parts, size
        self._rows: dict[tuple[int, ...], _Rows] = {}

    def chunk(self, name: str, kind: type) -> Chunk:
        holders = tuple(index for index, (_, columns) in enumerate(self._parts) if name in columns)
        if holders not in self._rows:
            self._rows[holders] = self._rows_of(holders)
        order, places, is_present = self._rows[holders]
        columns, code_of = [self._parts[index][1][name] for index in holders], dict[str, int]()
        values = _joined([_stored(each, code_of if kind is str else None) for each in columns], order)
        if any(each.is_valid is not None for each in columns):
            masks = [np.ones(each.values.size, bool) if each.is_valid is None else each.is_valid for each in columns]
            if not (is_valid := _joined(masks, order)).all():
                values, is_present = values.compress(is_valid), self._bits(places.compress(is_valid))
        return Chunk(is_present, values, list(code_of))

    def _rows_of(self, holders: tuple[int, ...]) -> _Rows:
        places = _joined([self._parts[index][0] for index in holders], None)
        order = None if (places[1:] > places[:-1]).all() else np.argsort(places, kind="stable")
        return _Rows(order, places if order is None else places[order], self._bits(places))

    def _bits(self, places: Array) -> Array:
        is_present = np.zeros(self._size, bool)
        is_present[places] = True
        return np.packbits(is_present, bitorder="little")


def _stored(column: Column, code_of: dict[str, int] | None) -> Array:
    """Text is stored as its number in `code_of`, which grows."""
    if not column.labels:
        return column.numbers()
    if code_of is None:
        return np.take(column.labels, column.values)
    codes = np.array([code_of.setdefault(each, len(code_of)) for each in column.labels], np.int32)
    return codes.repeat(column.values.size) if codes.size == 1 else codes.take(column.values)


def _joined(arrays: list[Array], order: Array | None) -> Array:
    joined = np.concatenate(arrays) if arrays else np.zeros(0, np.int32)
    return joined if order is None else joined.take(order)
