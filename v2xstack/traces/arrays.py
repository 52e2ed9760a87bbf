"""Records as numpy columns."""

import collections
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.events import Record
from v2xstack.traces.schema import FIELDS, IDS, TYPES

_RECORDS_AT_ONCE = 20_000
_NONE = type(None)


def as_arrays(event: str, records: Iterable[Record], fields: Sequence[str] | None) -> dict[str, Array]:
    """Without `fields`: those of the event, and any that a policy or a processor added."""
    values: dict[str, list[Any]] = collections.defaultdict(list, {name: [] for name in array_names(event, fields)})
    stream, count = iter(records), 0
    while some := list(itertools.islice(stream, _RECORDS_AT_ONCE)):
        for name in dict.fromkeys(itertools.chain.from_iterable(some)) if fields is None else ():
            if name not in values and name not in ("event", "layer"):
                values[name] = [None] * count
        for name, column in values.items():
            column += [record.get(name) for record in some]
        count += len(some)
    return {name: as_array(name, column) for name, column in values.items()}


def array_names(event: str, fields: Sequence[str] | None) -> list[str]:
    return list(dict.fromkeys(["time_s", "node", *(FIELDS[event] if fields is None else fields)]))


def as_array(name: str, values: Sequence[Any]) -> Array:
    """Ids and text are objects. A missing number is NaN, and a missing truth False."""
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
    return np.fromiter(values, object, len(values))
