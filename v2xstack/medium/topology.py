"""Which links exist: those between seats within reach of each other, found through a grid of cells."""

from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.core.errors import SettingError
from v2xstack.medium.ages import shortest
from v2xstack.medium.draws import mix
from v2xstack.medium.state import LONG_AGO, MEMORY, LinkTable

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


def empty_tables(seat_count: int, link_count: int = 0, pair_count: int = 0) -> tuple[LinkTable, Pairs]:
    def per_link(kind: type) -> Array:
        return np.zeros(link_count, kind)

    memory = np.zeros(link_count, MEMORY)
    memory["heard"] = memory["generated"] = LONG_AGO
    links = LinkTable(
        row_start=np.zeros(seat_count + 1, np.int64),
        receiver=per_link(np.uint32),
        reverse=per_link(np.uint32),
        pair=per_link(np.uint32),
        gain=per_link(np.float32),
        distance_bin=per_link(np.uint8),
        flags=per_link(np.uint8),
        tally=per_link(np.uint32),
        delivered=per_link(np.uint32),
        outcome=per_link(np.uint8),
        memory=memory,
    )
    first, second, key = (np.zeros(pair_count + 1, np.uint32) for _ in range(3))
    return links, Pairs(first, second, key, np.full(pair_count + 1, -1, np.float32), np.zeros_like(key, np.float32))


def relink(
    seats: Array, taken: Array, stayed: Array, radius_m: float, wrap_m: float, old: tuple[LinkTable, Pairs]
) -> tuple[LinkTable, Pairs]:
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
    links, pairs = empty_tables(seats.size, link_count, (link_count - int(taken.sum())) // 2)
    np.cumsum(cursor, out=links.row_start[1:])
    _scan(cells, seats, radius_m, wrap_m, links.row_start[:-1].copy(), links.receiver)
    _pair_up(links, pairs, seats, links.row_start[:-1].copy())
    _carry_over(*old, links, pairs, stayed)
    return links, pairs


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
        links.pair[own], links.reverse[own] = pairs.key.size - 1, own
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
def _carry_over(old: LinkTable, old_pairs: Pairs, new: LinkTable, new_pairs: Pairs, stayed: Array) -> None:
    for seat in range(old.row_start.size - 1):
        if not stayed[seat]:
            continue
        was, old_end = old.row_start[seat], old.row_start[seat + 1]
        for link in range(new.row_start[seat], new.row_start[seat + 1]):
            other = new.receiver[link]
            while was < old_end and old.receiver[was] < other:
                was += 1
            if was < old_end and old.receiver[was] == other and stayed[other]:
                new.memory[link] = old.memory[was]
                new.flags[link], new.delivered[link] = old.flags[was], old.delivered[was]
                if other > seat:
                    new_pairs.distance_m[new.pair[link]] = old_pairs.distance_m[old.pair[was]]
                    new_pairs.shadow[new.pair[link]] = old_pairs.shadow[old.pair[was]]
