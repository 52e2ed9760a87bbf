"""The senders that one UE has heard and believes to be in range."""

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.links.rows import row_of
from v2xstack.medium.receivers.knowledge import Belief, believed_distance_m, is_remembered
from v2xstack.medium.state import State
from v2xstack.medium.vectors.operations import VECTOR_SIZE, item, load, spread, store, take

# Columns that `list_neighbours` fills.
NEIGHBOUR_COLUMNS = ("ue", "age_slots", "x", "y", "vx", "vy", "rri_ms", "distance_m", "weight", "shared", "quiet_slots")


@kernel
def _find_neighbours(state: State, ue: int, slot: int, radius_m: float) -> int:
    """Put the links from the neighbours in the scratch space's hits, and the distances in its first vector."""
    memory, constants, own, hits = state.memory, state.constants, state.ues[ue], state.scratch.hits
    since_update_s = (slot - state.clock[0]["update_slot"]) * constants.slot_s
    x_m, y_m = np.float32(own["x"] + own["vx"] * since_update_s), np.float32(own["y"] + own["vy"] * since_update_s)
    remembered, count = _find_remembered(state, ue, slot), 0
    for start in range(0, remembered, VECTOR_SIZE):
        links = load(hits, start)
        place, velocity = (
            (take(memory.x, links), take(memory.y, links)),
            (take(memory.vx, links), take(memory.vy, links)),
        )
        belief = Belief(take(memory.generated, links), *place, *velocity)
        distance_m = believed_distance_m(belief, x_m, y_m, constants, np.int32(slot))
        for index in range(min(VECTOR_SIZE, remembered - start)):
            hits[count], state.scratch.vectors[0, count] = item(links, index), item(distance_m, index)
            count += item(distance_m, index) < np.float32(radius_m)
    return count


@kernel
def _find_remembered(state: State, ue: int, slot: int) -> int:
    links, hits, count = state.links, state.scratch.hits, 0
    row = row_of(links, ue)
    for link in links.reverse[row.begin : row.begin + row.size]:
        hits[count] = link
        count += is_remembered(state.memory.heard[link], state.constants, slot)
    store(hits, count, spread(np.uint32(0)))
    return count


@kernel
def list_neighbours(state: State, ue: int, slot: int, radius_m: float, table: Array) -> int:
    """Fill a row of NEIGHBOUR_COLUMNS for each neighbour, and return their number."""
    links, memory, count = state.links, state.memory, _find_neighbours(state, ue, slot, radius_m)
    for index in range(count):
        link, row = state.scratch.hits[index], table[index]
        sender = links.receiver[links.reverse[link]]
        row[0], row[1], row[2], row[3] = sender, slot - memory.generated[link], memory.x[link], memory.y[link]
        row[4], row[5], row[6] = memory.vx[link], memory.vy[link], memory.rri_ms[link]
        row[7], row[8] = state.scratch.vectors[0, index], state.ues[sender]["weight"]
        row[9] = memory.shared[link] if memory.shared.size else 0
        row[10] = slot - memory.heard[link]
    return count
