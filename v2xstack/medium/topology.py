"""Which links exist: those between seats within reach of each other, found through a grid of cells."""

from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.core.errors import SettingError
from v2xstack.medium.draws import mix
from v2xstack.medium.geometry import shortest
from v2xstack.medium.state import LONG_AGO, LinkTable, Memory

MAX_LINKS = 120_000_000  # about 10 GB
_MAX_CELLS_PER_AXIS = 512


class Pairs(NamedTuple):
    """Unordered pairs of seats, and one spare at the end."""

    first: Array
    second: Array
    key: Array
    distance_m: Array  # at the last update; negative for a new pair
    shadow: Array  # in standard deviations


class _Cells(NamedTuple):
    columns: int
    rows: int
    cell_of_seat: Array  # -1 for an empty seat
    start: Array
    seat: Array  # seats, x and y sorted by cell
    x: Array
    y: Array


class Tables(NamedTuple):
    links: LinkTable
    memory: Memory
    pairs: Pairs


def empty_tables(seat_count: int, link_count: int = 0, pair_count: int = 0) -> Tables:
    def per_link(kind: type) -> Array:
        return np.zeros(link_count, kind)

    links = LinkTable(
        row_start=np.zeros(seat_count + 1, np.int64),
        own=np.zeros(seat_count, np.int64),
        receiver=per_link(np.uint32),
        reverse=per_link(np.uint32),
        pair=per_link(np.uint32),
        gain=per_link(np.float32),
        distance_m=per_link(np.float32),
        flags=per_link(np.uint8),
        tally=per_link(np.uint32),
        delivered=per_link(np.uint32),
        outcome=per_link(np.uint8),
    )
    # The columns are staggered within a page, so that one link's fields do not share a cache set.
    block = np.zeros((len(Memory._fields), link_count - link_count % 1024 + 1024 + 80), np.int32)[:, :link_count]
    memory = Memory(*block[:4], *(column.view(np.float32) for column in block[4:]))
    memory.heard[:] = memory.generated[:] = LONG_AGO
    first, second, key = (np.zeros(pair_count + 1, np.uint32) for _ in range(3))
    distance_m, shadow = np.full(pair_count + 1, -1, np.float32), np.zeros(pair_count + 1, np.float32)
    return Tables(links, memory, Pairs(first, second, key, distance_m, shadow))


def relink(seats: Array, taken: Array, stayed: Array, radius_m: float, wrap_m: float, old: Tables) -> Tables:
    """Link the taken seats that are within `radius_m`. Links between seats that stayed keep their state."""
    cells = _sort_into_cells(seats, np.flatnonzero(taken), radius_m, wrap_m)
    cursor = np.zeros(seats.size, np.int64)
    _scan(cells, seats, radius_m, wrap_m, cursor, np.zeros(0, np.uint32))
    link_count = int(cursor.sum())
    if link_count > MAX_LINKS:
        raise SettingError(
            f"{taken.sum():,} nodes have {link_count:,} links within radio reach, and the limit is "
            f"{MAX_LINKS:,}; use fewer nodes, or a lower medium.cutoff_db with medium.exact = false"
        )
    new = empty_tables(seats.size, link_count, (link_count - int(taken.sum())) // 2)
    np.cumsum(cursor, out=new.links.row_start[1:])
    _scan(cells, seats, radius_m, wrap_m, new.links.row_start[:-1].copy(), new.links.receiver)
    _pair_up(new.links, new.pairs, seats, new.links.row_start[:-1].copy())
    _carry_over(old, new, stayed)
    return new


def _sort_into_cells(seats: Array, taken: Array, radius_m: float, wrap_m: float) -> _Cells:
    def along(position_m: Array, length_m: float) -> tuple[int, Array]:
        if not length_m and position_m.size:
            position_m = position_m - position_m.min()
            length_m = position_m.max()
        count = int(min(max(length_m // radius_m, 1), _MAX_CELLS_PER_AXIS))
        return count, np.minimum(position_m * (count / max(length_m, 1.0)), count - 1).astype(np.int64)

    x_m, y_m = seats["x"][taken], seats["y"][taken]
    (columns, column), (rows, row) = along(x_m, wrap_m), along(y_m, 0.0)
    cell = column * rows + row
    order = np.argsort(cell, kind="stable")
    cell_of_seat = np.full(seats.size, -1)
    cell_of_seat[taken] = cell
    start = np.searchsorted(cell[order], np.arange(columns * rows + 1))
    return _Cells(columns, rows, cell_of_seat, start, taken[order], x_m[order], y_m[order])


@kernel
def _scan(cells: _Cells, seats: Array, radius_m: float, wrap_m: float, cursor: Array, receiver: Array) -> None:
    """Append each seat to the rows of those near it, which leaves rows sorted. With no room, only count."""
    for seat in range(seats.size):
        if cells.cell_of_seat[seat] < 0:
            continue
        column, row = divmod(cells.cell_of_seat[seat], cells.rows)
        for step in range(min(3, cells.columns)):
            column_start = (column - 1 + step) % cells.columns * cells.rows
            begin = cells.start[column_start + max(row - 1, 0)]
            end = cells.start[column_start + min(row + 2, cells.rows)]
            for index in range(begin, end):
                dx = shortest(cells.x[index] - seats[seat]["x"], wrap_m)
                dy = cells.y[index] - seats[seat]["y"]
                if dx * dx + dy * dy <= radius_m * radius_m:
                    other = cells.seat[index]
                    if receiver.size:
                        receiver[cursor[other]] = seat
                    cursor[other] += 1


@kernel
def _pair_up(links: LinkTable, pairs: Pairs, seats: Array, cursor: Array) -> None:
    pair = 0
    for seat in range(seats.size):
        own = cursor[seat]
        if own == links.row_start[seat + 1]:
            continue
        links.own[seat], links.pair[own], links.reverse[own] = own, pairs.key.size - 1, own
        for link in range(own + 1, links.row_start[seat + 1]):
            other = links.receiver[link]
            back = cursor[other]
            cursor[other] += 1
            links.reverse[link], links.reverse[back] = back, link
            links.pair[link] = links.pair[back] = pair
            pairs.first[pair], pairs.second[pair] = seat, other
            key, other_key = seats[seat]["key"], seats[other]["key"]
            pairs.key[pair] = mix(mix(min(key, other_key)) + max(key, other_key))
            pair += 1


@kernel
def _carry_over(old: Tables, new: Tables, stayed: Array) -> None:
    for seat in range(old.links.row_start.size - 1):
        if not stayed[seat]:
            continue
        was, old_end = old.links.row_start[seat], old.links.row_start[seat + 1]
        for link in range(new.links.row_start[seat], new.links.row_start[seat + 1]):
            other = new.links.receiver[link]
            while was < old_end and old.links.receiver[was] < other:
                was += 1
            if was < old_end and old.links.receiver[was] == other and stayed[other]:
                _copy_link(old, np.uint64(was), new, np.uint64(link))
                if other > seat:
                    new.pairs.distance_m[new.links.pair[link]] = old.pairs.distance_m[old.links.pair[was]]
                    new.pairs.shadow[new.links.pair[link]] = old.pairs.shadow[old.links.pair[was]]


@kernel
def _copy_link(old: Tables, was: np.uint64, new: Tables, link: np.uint64) -> None:
    new.links.flags[link], new.links.delivered[link] = old.links.flags[was], old.links.delivered[was]
    source, target = old.memory, new.memory
    target.heard[link], target.generated[link] = source.heard[was], source.generated[was]
    target.rri_ms[link], target.entered[link] = source.rri_ms[was], source.entered[was]
    target.x[link], target.y[link] = source.x[was], source.y[was]
    target.vx[link], target.vy[link] = source.vx[was], source.vy[was]
    target.entry_x[link], target.entry_y[link] = source.entry_x[was], source.entry_y[was]
