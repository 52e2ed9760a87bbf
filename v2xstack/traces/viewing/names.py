"""Ids and flows as indices."""

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.traces.arrays import Coded


class Names(dict[str, int]):
    """Numbered as they come."""

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))

    def indices(self, column: Coded, missing: int = -1) -> Array:
        """A batch can list values that none of its rows has."""
        codes, values = column
        used = np.flatnonzero(np.bincount(np.add(codes, 1, dtype=np.intp))[1:])
        index_of = np.full(len(values) + 1, missing, np.int32)
        index_of[used] = [self[str(values[code])] for code in used]
        indices: Array = index_of[codes]
        return indices
