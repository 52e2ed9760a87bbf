"""The arrays that compiled code works on.

A node is a *UE* while it is present, and has an index in the arrays by UE. A *link* is an ordered pair of UEs, stored
in its sender's row; a *pair* is the two links between two UEs. Times are slot numbers and powers are linear.
"""

from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array

# What became of a packet on one link: the low two bits of an outcome byte, and the columns of a tally, as in OUTCOMES.
HALF_DUPLEX, TOO_WEAK, INTERFERENCE, RECEIVED, DROPPED = range(5)
CAUSE_BITS = 3
DELIVERED = 4  # the first copy of its packet to be decoded
SCI_DECODED = 8
DELIVERED_EARLIER = 16
OVERRULED = 32  # a receiver's own rule decided otherwise than the plain one
UNADDRESSED = 128  # the packet is for others, so only its SCI counts
NO_VERDICT, NOT_ADDRESSED = -1, 2

# Link flags.
IN_RANGE = 1  # by true positions
NEIGHBOUR = 2  # by what the receiver has heard
SILENT = 4  # in range, and ageing from the moment it came into range
HEARD_IN_RANGE = 8  # since then
BINNED = 16  # its outcomes are being counted by distance
REMEMBERED = 32  # heard recently enough to become a neighbour
ADDRESSED = 64  # its receiver has been a destination

# A sender's `has_flow`: all its links count, or only the ADDRESSED ones.
TO_ALL, SELECTIVE = 1, 2

# Rows of Counters.local. The age is twice its integral, which keeps it whole.
LOCAL_AGE, LOCAL_COUNT, LOCAL_COST, LOCAL_WEIGHT = range(4)

# The columns of Counters.by_distance after those of the outcomes. Ages are of the links in range alone.
PAIR_SLOTS, TWICE_AGE_AREA, DELIVERIES, LATENCY_SLOTS = range(8, 12)
DISTANCE_COLUMNS = 16  # two cache lines

# Rows of Counters.histograms. The first bin of the last two takes the receptions that follow no other.
LATENCIES, PEAK_AGES, GAPS = range(3)

# Rows of Counters.members.
SENDS, RECEIVES = range(2)

# Rows of Scratch.vectors.
SUM, FADED, REQUIRED = range(3)

NEIGHBOUR_MEMORY_MS = 5000
NO_SLOT = -1
LONG_AGO = -(2**30)
HARQ_PROCESSES = 32  # bits in LinkTable.delivered
QUANTILES = 8192  # entries in a table that a hash draws from


def _record(**fields_by_type: str) -> np.dtype[np.void]:
    return np.dtype([(name, kind) for kind, names in fields_by_type.items() for name in names.split()], align=True)


# The fields named `window` say which slots of which UE are in Scratch.window_mw.
CLOCK = _record(
    i8="update_slot window_ue window_first window_stop window_rows backlog reported",
    b1="is_counting keeps_outcomes has_verdicts may_wait",
)
# Position and velocity are those of the last update. `cost` is a row of Counters.cost_integrals, or -1.
# The local sums run over whole updates since the node's last decision. `self_gain` is the share of its own power that a
# full-duplex UE hears, or negative. `wants_measuring` becomes `State.is_measured` at the next update.
# One that `sleeps` senses only in its `woken_slots`; those that an update has no room for count in the next.
UE = _record(
    f8="local_age local_cost local_slots",
    i4="rri_ms decided_slot cost deaf_slots wants_measuring sending_slots woken_slots sleeps",
    f4="power_mw self_gain",
    i8="key scis_heard slots_sent senses_since",
    float64="x y vx vy weight",
)
# A UE as a sender of one flow, and what its last packet said. Its links count once it `has_flow`.
SENDER = _record(i4="has_flow enrolled_slot rri_ms shared newest_sent steady_since", f4="vx vy")
# One resource that is used `count` times, `period` slots apart, each time for the next packet. `shared` is a key of
# `SharedValues`, and `mask` and `coding` are rows of Air's tables. The gaps and their subchannels are the other copies
# that its SCI describes; a gap of 0 is none. The PHY gives the fields before `sampled`, in this order.
GRANT = _record(
    i4="ue count period generated packet size_bytes shared",
    f4="power_mw",
    i2="flow mask coding subchannel width copy copies process rri_ms reserves_after priority "
    "next_gap next_subchannel after_gap after_subchannel sampled",
    int32="slot",
    float32="x y vx vy",
)
SCI = _record(
    i4="slot",
    f4="power_mw",
    i2="period_ms",
    i1="subchannel width priority next_gap next_subchannel after_gap after_subchannel",
)
# Sums over one update, per UE. All are about the UE's own packets, but for those that it heard and the cells that it
# sensed. `energy` is in mW times slots. The fields from FIRST_SENDER_TOTAL on do not depend on who receives.
TOTALS = _record(
    f8="half_duplex too_weak interference received dropped pair_slots age_area error_area deliveries "
    "peak_age latency gaps gap_slots silent_slots delivered_bytes packets_heard present_slots "
    "packets_sent packets_dropped transmissions energy busy_cells sensed_cells rri_area rri_slots "
    "slots_sending slots_sensing slots_asleep"
)
FIRST_SENDER_TOTAL = (TOTALS.names or ()).index("packets_sent")


class Constants(NamedTuple):
    slot_s: np.float32
    ring_m: np.float32  # where positions wrap, or 0
    wrap_m: np.float32  # where radio distances do
    range_m: np.float32
    max_distance_m: np.float32
    bins_per_m: float
    slots_per_ms: int
    grace_slots: int
    memory_slots: int
    salt: int
    noise_mw: np.float32  # in one subchannel
    busy_mw: np.float32
    sensitivity_mw: np.float32
    sci_sinr: np.float32
    dead_reckoning: bool
    is_incremental: bool  # of soft combining
    is_bsm: bool  # only that flow makes neighbours, and counts the load and the RRI


class LinkTable(NamedTuple):
    """Links in compressed rows. A row is sorted by receiver and includes the sender itself.

    Columns by link, here and in `Memory`, end with a spare block. UEs come in whole blocks.
    """

    row_start: Array  # (UEs + 1,)
    own: Array  # (UEs,): the link from a UE to itself
    block_start: Array  # (UEs + 1,): where a row's blocks begin in `first_receiver`
    first_receiver: Array  # of each block, if it can be read from consecutive UEs; or else -1
    receiver: Array
    reverse: Array  # the link in the other direction
    pair: Array  # a UE's link to itself has the spare pair at the end
    gain: Array
    flags: Array
    tally: Array  # one byte for each of the four causes; valid if IN_RANGE or BINNED
    delivered: Array  # one bit for each HARQ process


class Memory(NamedTuple):
    """Per link: the newest BSM that the receiver has, and when and where the sender came into range."""

    heard: Array
    generated: Array
    rri_ms: Array
    shared: Array  # empty until something is shared
    entered: Array
    x: Array
    y: Array
    vx: Array
    vy: Array
    entry_x: Array
    entry_y: Array
    soft: Array  # (HARQ process, link): the combined SINR of a packet's copies so far; empty without combining


class Air(NamedTuple):
    """Grants, and what the UEs sense."""

    grants: Array  # GRANT
    due_slot: Array  # of each grant, or NO_SLOT
    power_shares: Array  # (mask, first subchannel, width, subchannel)
    mask_ranks: Array  # the order in which they are summed
    required_sinr: Array  # (coding, width, 1 or QUANTILES)
    fading: Array  # (0 or QUANTILES,)
    in_pool: Array  # (slot modulo the bitmap,)
    planes_mw: Array  # (slot modulo the window, plane, UE): see `power`
    is_by_allocation: Array  # (slot modulo the window,)
    plane_shares: Array  # (slot modulo the window, subchannel, plane)
    scis: Array  # SCI, (UE, ring); the ring is empty if no selector reads it
    sent_slots: Array  # (UE, ring): its own, kept along with the SCIs


class Counters(NamedTuple):
    """What is being measured. A *watch* is a set of pairs; the first has all."""

    members: Array  # (watch, SENDS or RECEIVES, UE); not read for the first
    totals: Array  # TOTALS, (watch, UE)
    heard: Array  # (watch, UE): packets delivered to it
    busy_cells: Array  # (UEs,)
    local: Array  # (4, UEs): sums over each UE's neighbours
    rri_slots: Array  # (watch, RRI in ms): time spent at it
    by_distance: Array  # (watch, bin, DISTANCE_COLUMNS); a spare bin takes what is not counted
    histograms: Array  # (watch, 3, bin), with no bins unless `metrics.distributions`
    age_edges: Array  # (age in slots, unweighted and weighted): +1 where a ramp starts and -1 where it ends
    watched_age_edges: Array  # (watch - 1, bin, 2): the same for the other watches
    cost_integrals: Array  # (cost, age in slots)


class Scratch(NamedTuple):
    """Working space, so that the slot loop allocates nothing."""

    due: Array  # grant rows
    sort_keys: Array  # of those
    on_air: Array  # the same rows, sorted
    backlog: Array  # GRANT: the clock's `backlog` of transmissions that are not received yet
    reported: Array  # GRANT: the clock's `reported` transmissions, which Python has received one by one
    turns: Array  # the order in which they will be
    ue_turns: Array  # (UEs + 1,)
    vectors: Array  # (3, UEs)
    lengths_m: Array  # of a row's links
    outcomes: Array  # bytes
    verdicts: Array  # by UE, while the clock `has_verdicts`: decoded or not, or NO_VERDICT
    hits: Array  # places in a row, or links
    window_mw: Array  # (slot, subchannel): what one UE sensed
    blocks: Array  # the first places of blocks in a row


class State(NamedTuple):
    """As one flow sees it. Its own are `senders`, `memory`, `counters` and the last three columns of `links`."""

    constants: Constants
    clock: Array  # CLOCK, (1,)
    ues: Array  # UE
    motion: Array  # (x y vx vy, UEs): the UEs' own, in single precision
    is_measured: Array  # (UEs,): 0 for one that is in no metric
    senders: Array  # SENDER
    links: LinkTable
    memory: Memory
    air: Air
    counters: Counters
    scratch: Scratch
