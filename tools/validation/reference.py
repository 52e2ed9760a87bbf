"""The reference files, and the outcome of comparing with them."""

import csv
from pathlib import Path
from typing import NamedTuple


class Check(NamedTuple):
    name: str
    theirs: str
    ours: str
    gap: float
    limit: float

    @property
    def is_met(self) -> bool:
        return abs(self.gap) <= self.limit


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))
