"""A user's BLER table."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.delimited import Table, column_key
from v2xstack import ErrorModel, InputFileError, SettingError, TransportBlock, open_text, setting

_SINR_NAMES = ("sinr_db", "snr_db", "sinr", "snr")
_BLER_NAMES = ("bler", "per", "block_error_rate")
_MAX_ROWS = 1_000_000


class _Point(NamedTuple):
    sinr_db: float
    bler: float
    line: int


@attrs.define(slots=False)
class BlerTable(ErrorModel):
    """BLER against SINR from a CSV file, interpolated: 1 below the first point, and flat after the last."""

    path: str = setting(attrs.NOTHING, "A CSV file with columns sinr_db and bler, and optionally mcs and mcs_table")
    where: tuple[str, ...] = setting((), "Keep only the rows with these values, such as [curve=qpsk]")

    def __attrs_post_init__(self) -> None:
        curves: dict[tuple[float | None, float | None], list[_Point]] = {}
        with open_text(self.path) as stream:
            for key, point in self._points(Table(self.path, stream, _is_header)):
                curves.setdefault(key, []).append(point)
        if not curves:
            raise InputFileError(f"{self.path}: no rows{f' with {list(self.where)}' if self.where else ''}")
        self._curves = {key: sorted(points) for key, points in curves.items()}

    def bler(self, sinr_db: NDArray[np.float64], block: TransportBlock) -> NDArray[np.float64]:
        keys = [key for key in self._curves if key[0] in (None, block.mcs_table) and key[1] in (None, block.mcs)]
        if not keys:
            raise SettingError(f"{self.path} has no rows for MCS {block.mcs} of table {block.mcs_table}")
        points = self._curves[keys[0]]
        if len(points) < 2:
            raise InputFileError(f"{self.path}, line {points[0].line}: a curve needs at least two points")
        for low, high in itertools.pairwise(points):
            lines = f"{self.path}, lines {low.line} and {high.line}"
            if low.sinr_db == high.sinr_db and low.bler != high.bler:
                raise InputFileError(f"{lines}: two values for {low.sinr_db:g} dB; choose one curve with where")
            if high.bler > low.bler:
                raise InputFileError(f"{lines}: the BLER rises with the SINR; smooth it, or choose a curve with where")
        return np.interp(sinr_db, [point.sinr_db for point in points], [point.bler for point in points], left=1.0)

    def _points(self, table: Table) -> Iterator[tuple[tuple[float | None, float | None], _Point]]:
        sinr, bler = (
            table.column(_SINR_NAMES),
            table.column((*_BLER_NAMES, *(f"{name}_percent" for name in _BLER_NAMES))),
        )
        if sinr is None or bler is None:
            raise table.error(f"expected a header with the columns sinr_db and bler, and found {table.header}")
        selectors, wanted = (table.column(["mcs_table"]), table.column(["mcs"])), []
        for name, equals, value in (condition.partition("=") for condition in self.where):
            if not equals or (column := table.column([column_key(name)])) is None:
                raise SettingError(f"where = {name!r}: expected COLUMN=VALUE with one of {table.header}")
            wanted.append((column, value.strip()))
        for count, cells in enumerate(table.rows()):
            if count > _MAX_ROWS:
                raise table.error(f"more than the limit of {_MAX_ROWS:,} rows")
            if all(cells[column] == value for column, value in wanted):
                is_percent = cells[bler].endswith("%") or table.keys[bler].endswith("percent")
                rate = table.number(cells[bler].rstrip("% "), bler) / (100 if is_percent else 1)
                if not 0 <= rate <= 1:
                    raise table.error(f"the BLER {cells[bler]} is not from 0 to 1")
                mcs_table, mcs = (None if at is None else table.number(cells[at], at) for at in selectors)
                yield (mcs_table, mcs), _Point(table.number(cells[sinr], sinr), rate, table.line)


def _is_header(keys: list[str]) -> bool:
    return any(key in _SINR_NAMES for key in keys)
