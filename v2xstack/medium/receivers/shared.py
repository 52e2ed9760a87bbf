"""What BSMs carry for the neighbours. Compiled code passes on a key, and the values stay here."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array

_SPARE_VALUES = 4096


class SharedValues:
    """A key of 0 stands for nothing."""

    def __init__(self) -> None:
        self.by_key: dict[int, Any] = {}
        self.as_fields: dict[int, dict[str, Any]] = {}  # the same, as all `Neighbour`s that heard one have it
        self._last_key, self._most = 0, _SPARE_VALUES

    @property
    def is_crowded(self) -> bool:
        return len(self.by_key) > self._most

    def add(self, value: Any) -> int:
        self._last_key += 1
        self.by_key[self._last_key], self.as_fields[self._last_key] = value, {"shared": value}
        return self._last_key

    def keep_only(self, *keys: Array) -> None:
        """In new dicts, since a policy may have kept `Neighbours` that read the old ones."""
        self.by_key = {key: self.by_key[key] for key in np.unique(np.concatenate(keys)).tolist() if key in self.by_key}
        self.as_fields = {key: self.as_fields[key] for key in self.by_key}
        self._most = 2 * len(self.by_key) + _SPARE_VALUES
