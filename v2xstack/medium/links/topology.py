"""Which links exist: those between UEs within reach of each other, found through a grid of cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled, kernel
from v2xstack.medium.links.draws import mix
from v2xstack.medium.state import LONG_AGO, UE, LinkTable, Memory
from v2xstack.medium.vectors.operations import VECTOR_SIZE, aligned, whole_blocks

MAX_LINKS = 120_000_000
_MAX_CELLS_PER_AXIS = 512
NEW = -1
# The columns of four bytes that outlast an update, each with the value of a new link.
_CARRIED: dict[str, np.generic] = {
    **dict.fromkeys(("heard", "generated"), np.int32(LONG_AGO)),
    **dict.fromkeys(("rri_ms", "entered"), np.int32(0)),
    **dict.fromkeys(("x", "y", "vx", "vy", "entry_x", "entry_y"), np.float32(0)),
    "delivered": np.uint32(0),
    "shared": np.int32(0),
}


class Pairs(NamedTuple):
    """Unordered pairs of UEs, and one spare at the end."""

    first: Array
    second: Array
    key: Array
    distance_m: Array  # at the last update; negative for a new pair
    shadow: Array  # in standard deviations


class _Cells(NamedTuple):
    columns: int
    rows: int
    cell_of_ue: Array  # -1 for an empty UE
    start: Array
    ue: Array  # UEs, x and y sorted by cell
    x: Array
    y: Array
    margin_m: Array


class Layout(NamedTuple):
    """The UEs to link. Two are linked within the radius plus the margin of each."""

    is_linked: Array
    margin_m: Array
    radius_m: float
    wrap_m: float


class Tables(NamedTuple):
    """The links have no columns of a flow yet. `origin` has each one's place among the old links, or NEW."""

    links: LinkTable
    pairs: Pairs
    origin: Array


def empty_tables() -> tuple[LinkTable, Memory, Pairs]:
    nobody = Layout(np.zeros(0, bool), np.zeros(0), 1.0, 0.0)
    links, pairs, origin = relink(np.zeros(0, UE), nobody, np.zeros(0, int), {}, lambda _: None)
    return *carry_flow(links, origin, {}), pairs


def structure(links: LinkTable, pairs: Pairs) -> dict[str, Array]:
    """What `relink` needs of the old tables."""
    by_link = {name: getattr(links, name) for name in ("row_start", "receiver", "pair")}
    return by_link | {"pair_distance_m": pairs.distance_m, "shadow": pairs.shadow}


def flow_columns(links: LinkTable, memory: Memory) -> dict[str, Array]:
    """What `carry_flow` needs of the old tables."""
    return {name: getattr(links, name) for name in ("flags", "delivered", "tally")} | memory._asdict()


def relink(ues: Array, layout: Layout, old_ue: Array, old: dict[str, Array], admit: Callable[[int], None]) -> Tables:
    """New tables, in which pairs of nodes that stayed keep their state.

    `old_ue` is where each UE's node is in the `old` tables, or NEW.
    `old` is emptied column by column, so that the two tables are never whole at once.
    `admit` is given the number of links before they are allocated, and raises if they do not fit.
    """
    row_start, receiver = _rows(ues, layout, admit)
    pair_count = (int(row_start[-1]) - int(layout.is_linked.sum())) // 2
    own, reverse, pair = np.zeros(ues.size, np.int64), *(np.zeros(receiver.size, np.uint32) for _ in range(2))
    first, second, key = (np.zeros(pair_count + 1, np.uint32) for _ in range(3))
    pairs = Pairs(first, second, key, np.full(key.size, NEW, np.float32), np.zeros(key.size, np.float32))
    _pair_up((row_start, own, receiver, reverse, pair), pairs, ues, row_start[:-1].copy())
    origin = np.full(receiver.size, NEW, np.int32)
    if old:
        _match(old.pop("row_start"), old.pop("receiver"), row_start, receiver, old_ue, origin)
        _carry_pairs(old.pop("pair"), old.pop("pair_distance_m"), old.pop("shadow"), origin, pair, pairs)
    lacking = (np.zeros(0),) * 4
    return Tables(
        LinkTable(row_start, own, *_blocks(row_start, receiver), receiver, reverse, pair, *lacking), pairs, origin
    )


def carry_flow(links: LinkTable, origin: Array, old: dict[str, Array]) -> tuple[LinkTable, Memory]:
    """One flow's columns for new links. Each takes over the memory of the `old` one before it.

    The first flow also gets room for the gains. Those and the tally are left for `open_counters` to fill.
    """
    fresh, spent = {}, old.pop("gain", None)
    for index, (name, blank) in enumerate(_CARRIED.items()):
        # The columns are staggered within a page, so that one link's fields do not share a cache set.
        column, skipped_lines = old.pop(name, np.zeros(0, blank.dtype)), 5 * index
        if name == "shared" and not column.size:
            fresh[name] = column
        elif blank or np.count_nonzero(column.view(np.uint8)):
            fresh[name] = aligned(origin.size, blank.dtype, skipped_lines, spent)
            _carry(column, origin, fresh[name], blank)
            spent = column
        else:
            fresh[name] = aligned(origin.size, blank.dtype, skipped_lines)  # zeros cost nothing until they are written
    buffers = old.pop("soft", ())
    fresh["soft"] = np.zeros((len(buffers), origin.size), np.float32)
    for before, after in zip(buffers, fresh["soft"], strict=True):
        _carry(before, origin, after, np.float32(0))
    if not links.gain.size:
        links = links._replace(gain=aligned(origin.size, np.float32, 0, spent))
        links.gain[-VECTOR_SIZE:] = 0
    tally, flags = aligned(origin.size, np.uint32, 61, old.pop("tally", None)), aligned(origin.size, np.uint8)
    _carry(old.pop("flags", flags), origin, flags, np.uint8(0))
    return links._replace(flags=flags, tally=tally, delivered=fresh.pop("delivered")), Memory(**fresh)


def blank_links(links: LinkTable, memory: Memory, chosen: Array) -> None:
    """Make these links of one flow as new ones are."""
    columns = flow_columns(links, memory)
    for name, blank in _CARRIED.items():
        if columns[name].size:
            columns[name][chosen] = blank
    links.flags[chosen], memory.soft[:, chosen] = 0, 0


@compiled
def renew_pairs(pairs: Pairs, chosen: Array, ues: Array) -> None:
    """After another node has taken one of their UEs."""
    for pair in chosen:
        pairs.key[pair] = _pair_key(ues, pairs.first[pair], pairs.second[pair])
        pairs.distance_m[pair] = NEW


@kernel
def _pair_key(ues: Array, one: int, other: int) -> int:
    key, other_key = ues[one]["key"], ues[other]["key"]
    return mix(mix(min(key, other_key)) + max(key, other_key))


def _rows(ues: Array, layout: Layout, admit: Callable[[int], None]) -> tuple[Array, Array]:
    cells, row_start = _sort_into_cells(ues, layout), np.zeros(ues.size + 1, np.int64)
    _scan(cells, ues, layout, row_start[1:], np.zeros(0, np.uint32))
    np.cumsum(row_start, out=row_start)
    admit(int(row_start[-1]))
    receiver = aligned(row_start[-1] + VECTOR_SIZE, np.uint32)
    _scan(cells, ues, layout, row_start[:-1].copy(), receiver)
    return row_start, receiver


def _blocks(row_start: Array, receiver: Array) -> tuple[Array, Array]:
    block_start = np.concatenate([[0], np.cumsum(whole_blocks(np.diff(row_start)) // VECTOR_SIZE)])
    first_receiver = np.empty(block_start[-1], np.int32)
    _find_runs(row_start, receiver, first_receiver)
    return block_start, first_receiver


@compiled
def _find_runs(row_start: Array, receiver: Array, first_receiver: Array) -> None:
    block, ue_count = 0, row_start.size - 1
    for ue in range(ue_count):
        for link in range(row_start[ue], row_start[ue + 1], VECTOR_SIZE):
            first, last_link = np.int64(receiver[link]), min(link + VECTOR_SIZE, row_start[ue + 1]) - 1
            is_run = receiver[last_link] == first + last_link - link and first + VECTOR_SIZE <= ue_count
            first_receiver[block] = first if is_run else -1
            block += 1


def _sort_into_cells(ues: Array, layout: Layout) -> _Cells:
    taken, radius_m = np.flatnonzero(layout.is_linked), layout.radius_m + 2 * layout.margin_m.max(initial=0)

    def along(position_m: Array, length_m: float) -> tuple[int, Array]:
        if not length_m and position_m.size:
            position_m = position_m - position_m.min()
            length_m = position_m.max()
        count = int(min(max(length_m // radius_m, 1), _MAX_CELLS_PER_AXIS))
        return count, np.minimum(position_m * (count / max(length_m, 1.0)), count - 1).astype(np.int64)

    x_m, y_m = ues["x"][taken], ues["y"][taken]
    (columns, column), (rows, row) = along(x_m, layout.wrap_m), along(y_m, 0.0)
    cell = column * rows + row
    order = np.argsort(cell, kind="stable")
    cell_of_ue = np.full(ues.size, -1)
    cell_of_ue[taken] = cell
    start = np.searchsorted(cell[order], np.arange(columns * rows + 1))
    return _Cells(columns, rows, cell_of_ue, start, taken[order], x_m[order], y_m[order], layout.margin_m[taken[order]])


@compiled
def _scan(cells: _Cells, ues: Array, layout: Layout, cursor: Array, receiver: Array) -> None:
    """Append each UE to the rows of those near it, which leaves rows sorted. With no room, only count."""
    total = 0
    for ue in range(ues.size):
        if cells.cell_of_ue[ue] < 0:
            continue
        column, row = divmod(cells.cell_of_ue[ue], cells.rows)
        own_radius_m = layout.radius_m + layout.margin_m[ue]
        for step in range(min(3, cells.columns)):
            column_start = (column - 1 + step) % cells.columns * cells.rows
            begin = cells.start[column_start + max(row - 1, 0)]
            end = cells.start[column_start + min(row + 2, cells.rows)]
            for index in range(begin, end):
                dx, dy = abs(cells.x[index] - ues[ue]["x"]), cells.y[index] - ues[ue]["y"]
                dx, radius_m = min(dx, abs(layout.wrap_m - dx)), own_radius_m + cells.margin_m[index]
                if dx * dx + dy * dy <= radius_m * radius_m:
                    other = cells.ue[index]
                    if receiver.size:
                        receiver[cursor[other]] = ue
                    cursor[other] += 1
                    total += 1
        if total > MAX_LINKS:
            return


@compiled
def _pair_up(links: tuple[Array, Array, Array, Array, Array], pairs: Pairs, ues: Array, cursor: Array) -> None:
    row_start, own_link, receiver, reverse, pair_of = links
    pair = 0
    for ue in range(ues.size):
        own = cursor[ue]
        if own == row_start[ue + 1]:
            continue
        own_link[ue], pair_of[own], reverse[own] = own, pairs.key.size - 1, own
        for link in range(own + 1, row_start[ue + 1]):
            other = receiver[link]
            back = cursor[other]
            cursor[other] += 1
            reverse[link], reverse[back] = back, link
            pair_of[link] = pair_of[back] = pair
            pairs.first[pair], pairs.second[pair] = ue, other
            pairs.key[pair] = _pair_key(ues, ue, other)
            pair += 1


@compiled
def _match(
    old_start: Array, old_receiver: Array, row_start: Array, receiver: Array, old_ue: Array, origin: Array
) -> None:
    """For each new link, its place among the old ones."""
    link_to = np.full(old_start.size, NEW, np.int32)  # by old UE; NEW reads the spare at the end
    for ue in range(old_ue.size):
        if old_ue[ue] == NEW:
            continue
        begin, end = old_start[old_ue[ue]], old_start[old_ue[ue] + 1]
        for link in range(begin, end):
            link_to[old_receiver[link]] = link
        for link in range(row_start[ue], row_start[ue + 1]):
            was = link_to[old_ue[receiver[link]]]
            origin[link] = was if begin <= was < end else NEW


@compiled
def _carry_pairs(old_pair: Array, distance_m: Array, shadow: Array, origin: Array, pair: Array, pairs: Pairs) -> None:
    for link in range(origin.size):
        if origin[link] != NEW:
            was = old_pair[origin[link]]
            pairs.distance_m[pair[link]], pairs.shadow[pair[link]] = distance_m[was], shadow[was]


@compiled
def _carry(old: Array, origin: Array, new: Array, blank: np.generic) -> None:
    for link in range(origin.size):
        new[link] = blank if origin[link] == NEW else old[np.uint32(origin[link])]
