"""Moving values between one sender's row of links and vectors over all seats."""

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.prefetch import prefetch
from v2xstack.medium.state import LANES, LinkTable, Scratch

_EACH_BYTE = 0x0101010101010101


@kernel
def gather(per_seat: Array, receivers: Array, per_link: Array) -> None:
    for place in range(receivers.size):
        per_link[place] = per_seat[receivers[place]]


@kernel
def scatter_add(per_seat: Array, receivers: Array, per_link: Array) -> None:
    if receivers.size == per_seat.size:
        for seat in range(per_seat.size):
            per_seat[seat] += per_link[seat]
    else:
        for place in range(receivers.size):
            per_seat[receivers[place]] += per_link[place]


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
def prefetch_row(links: LinkTable, column: Array, seat: int) -> None:
    """Start to fetch a sender's row of a column of four-byte items."""
    for link in range(links.row_start[seat], links.row_start[seat + 1], LANES):
        prefetch(column, link)
