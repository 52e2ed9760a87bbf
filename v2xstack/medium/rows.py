"""One sender's row of links, in blocks of lanes, and the way from there to vectors over all seats."""

from typing import NamedTuple

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.lanes import LANES, Lanes, first_lanes, lane, load, prefetch, store, take, where
from v2xstack.medium.state import LinkTable, Scratch

_EACH_BYTE = 0x0101010101010101


class Row(NamedTuple):
    """A *place* counts from the row's first link. The last block reaches into the next row, and must spare it."""

    begin: int
    size: int
    receivers: Array  # by place, up to the end of the table
    gains: Array
    first_receiver: int  # if the receivers are consecutive seats, or else -1


@kernel
def row_of(links: LinkTable, seat: int) -> Row:
    begin, size = links.row_start[seat], links.row_start[seat + 1] - links.row_start[seat]
    return Row(begin, size, links.receiver[begin:], links.gain[begin:], links.first_receiver[seat])


@kernel
def in_row(row: Row, place: int) -> Lanes:
    return first_lanes(row.size - place)


@kernel
def _run_start(row: Row, place: int, seat_count: int) -> int:
    """The block's first receiver, if the block can be read from consecutive seats; or else -1."""
    if row.first_receiver >= 0:
        first = row.first_receiver + place
    else:
        last_place, first = min(place + LANES, row.size) - 1, int(row.receivers[place])
        first = first if int(row.receivers[last_place]) - first == last_place - place else -1
    return first if first + LANES <= seat_count else -1


@kernel
def at_receivers(row: Row, place: int, per_seat: Array) -> Lanes:
    first = _run_start(row, place, per_seat.size)
    return load(per_seat, first) if first >= 0 else take(per_seat, load(row.receivers, place))


@kernel
def add_at_receivers(row: Row, place: int, per_seat: Array, values: Lanes) -> None:
    first = _run_start(row, place, per_seat.size)
    if first >= 0:
        store(per_seat, first, load(per_seat, first) + where(in_row(row, place), values, 0))
    else:
        for index in range(min(LANES, row.size - place)):
            per_seat[row.receivers[place + index]] += lane(values, index)


@kernel
def put(column: Array, link: int, mask: Lanes, values: Lanes | float) -> None:
    """Write the links of a block that the mask marks."""
    store(column, link, where(mask, values, load(column, link)))


@kernel
def find(scratch: Scratch, size: int, flag: int) -> int:
    """List the places whose outcome has `flag`, skipping eight at a time where none has."""
    count = 0
    for word in range((size + 7) >> 3):
        if scratch.outcome_words[word] & (flag * _EACH_BYTE):
            for place in range(8 * word, 8 * word + 8):
                scratch.hits[count] = place
                count += (int(scratch.outcomes[place]) & flag) != 0
    return count


@kernel
def prefetch_row(row: Row, column: Array) -> None:
    """Start to fetch a row of a column of four-byte items."""
    for link in range(row.begin, row.begin + row.size, LANES):
        prefetch(column, link)
