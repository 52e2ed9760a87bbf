"""A table of events as JSON Lines, in compiled code. The lines are those that `to_line` makes of its records."""

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled, kernel
from v2xstack.core.event_tables import EventTable
from v2xstack.traces.lines import to_line

_STEP = 32  # bytes that are copied at once; what spills over is overwritten
_NUMBER_BYTES = 24
_NUMBER = -1  # in place of a column's first label
_MINUS, _POINT, _ZERO = b"-.0"


def to_lines(table: EventTable) -> tuple[memoryview, Array]:
    """The text, and where each line starts and the last ends. Its numbers must be whole, or have `decimals`."""
    texts: list[bytes] = []  # for each field its name with null, its name alone, and its name with each label
    plans, fields, fixed, most_bytes = [], [], b"", 0
    for index, (name, column) in enumerate(table.columns.items()):
        key = fixed + (b"," if index else b"{") + _json(name) + b":"
        if column.is_valid is None and (column.values == column.values[0]).all():
            fixed = key + _json(column.at(slice(1)).to_list()[0])
            continue
        column = column._replace(labels=(False, True)) if column.values.dtype == bool else column.compact()
        own = [key + b"null", key, *(key + _json(label) for label in column.labels or ())]
        plans.append((len(texts), _NUMBER if column.labels is None else len(texts) + 2, column.decimals))
        texts += own
        fields.append(column)
        fixed, most_bytes = b"", most_bytes + max(map(len, own)) + _NUMBER_BYTES * (column.labels is None)
    texts.append(fixed + b"}\n")
    rows = table.turns.size
    values, is_valid = np.empty((len(fields), rows), np.int64), np.ones((len(fields), rows), bool)
    for index, column in enumerate(fields):
        values[index], is_valid[index] = column.values, True if column.is_valid is None else column.is_valid
    text, starts = np.empty(rows * (most_bytes + len(texts[-1])) + _STEP, np.uint8), np.empty(rows + 1, np.int64)
    store = np.frombuffer(bytearray(b"".join(texts) + bytes(_STEP)), np.uint8), np.cumsum([0, *map(len, texts)])
    _render(values, is_valid, np.array(plans, np.int64).reshape(-1, 3), *store, text, starts)
    return text.data, starts


def _json(value: object) -> bytes:
    return to_line({"": value})[4:-2]


@compiled
def _render(
    values: Array, is_valid: Array, plans: Array, store: Array, bounds: Array, text: Array, starts: Array
) -> None:
    at = 0
    for row in range(values.shape[1]):
        starts[row] = at
        for field in range(values.shape[0]):
            null, first_label, value = plans[field, 0], plans[field, 1], values[field, row]
            is_number = is_valid[field, row] and first_label == _NUMBER
            piece = null + 1 if is_number else first_label + value if is_valid[field, row] else null
            at = _copy(store, bounds[piece], bounds[piece + 1], text, at)
            if is_number:
                at = _write_number(value, plans[field, 2], text, at)
        at = _copy(store, bounds[-2], bounds[-1], text, at)
    starts[-1] = at


@kernel
def _copy(store: Array, begin: int, end: int, text: Array, at: int) -> int:
    for offset in range(0, end - begin, _STEP):
        source, target = np.uint64(begin + offset), np.uint64(at + offset)
        for byte in range(_STEP):
            text[target + np.uint64(byte)] = store[source + np.uint64(byte)]
    return at + end - begin


@kernel
def _write_number(value: int, decimals: int, text: Array, at: int) -> int:
    """Without the zeros at its end, but for one after the point."""
    text[np.uint64(at)] = _MINUS
    at += int(value < 0)
    rest, ten = np.uint64(abs(value)), np.uint64(10)
    while decimals > 1 and rest % ten == 0:
        rest, decimals = rest // ten, decimals - 1
    digits, limit = 1, ten
    while rest >= limit:
        digits, limit = digits + 1, limit * ten
    end = at + max(digits, decimals + 1) + int(decimals > 0)
    for place in range(end - 1, at - 1, -1):
        if decimals and place == end - 1 - decimals:
            text[np.uint64(place)] = _POINT
        else:
            text[np.uint64(place)], rest = np.uint64(_ZERO) + rest % ten, rest // ten
    return end
