"""Sums over each stretch of a run."""

import numpy as np

from v2xstack.core.arrays import Array


class Timeline:
    """A row for each update. With `most_rows`, which is even, neighbours are merged when there would be more."""

    def __init__(self, columns: int, most_rows: int | None = None) -> None:
        self.updates_per_row, self.updates = 1, 0
        self._columns, self._most_rows = columns, most_rows
        self._rows: list[Array] = []

    def add(self, sums: Array) -> None:
        """Those of the next update."""
        if self.updates % self.updates_per_row:
            self._rows[-1] = self._rows[-1] + sums
        else:
            if len(self._rows) == self._most_rows:
                self._rows = [early + late for early, late in zip(self._rows[::2], self._rows[1::2], strict=True)]
                self.updates_per_row *= 2
            self._rows.append(sums)
        self.updates += 1

    def rows(self, unfinished: Array | None) -> Array:
        """As (row, column), with the sums of an update that has not ended."""
        rows = np.array(self._rows + [unfinished] * (unfinished is not None)).reshape(-1, self._columns)
        if unfinished is not None and self.updates % self.updates_per_row:
            rows[-2] += rows[-1]
            return rows[:-1]
        return rows
