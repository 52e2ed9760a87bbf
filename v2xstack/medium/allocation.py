"""Making and enlarging the arrays of the `State`."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array, from_db, grown
from v2xstack.core.streams import stream_key
from v2xstack.medium.air.formats import Formats
from v2xstack.medium.air.power import SUMS
from v2xstack.medium.binning import EXACT_SLOTS, EXACT_WATCHED_AGE_MS, NEVER_COARSE, bins_below
from v2xstack.medium.links import topology
from v2xstack.medium.settings import GRACE_MS, MetricSettings
from v2xstack.medium.state import (
    CLOCK,
    DISTANCE_COLUMNS,
    GRANT,
    NEIGHBOUR_MEMORY_MS,
    SCI,
    SENDER,
    TOTALS,
    UE,
    Air,
    Constants,
    Counters,
    Scratch,
    State,
)
from v2xstack.medium.vectors.operations import VECTOR_SIZE, aligned
from v2xstack.radio.settings import PhySettings

MAX_RRI_MS = 1000
_BACKLOG_PER_GRANT = 6  # a whole update at an RRI of 20 ms, and room for a slot


def empty_state(phy: PhySettings, formats: Formats, metrics: MetricSettings, fading: Array, seed: int) -> State:
    """With no UEs and no grants."""
    links, memory, _ = topology.empty_tables()
    air = Air(
        np.zeros(0, GRANT),
        np.zeros(0, np.int32),
        *formats.tables(),
        fading,
        np.array([bit == "1" for bit in phy.pool_bitmap]),
        *_silence(100 * phy.slots_per_ms, phy.subchannel_count, 0),
        np.zeros((0, 0), SCI),
        np.zeros((0, 0), np.int32),
    )
    by_ue = np.zeros(0, UE), np.zeros((4, 0), np.float32), np.zeros(0, np.int32), np.zeros(0, SENDER)
    counters = _no_counters(metrics.bin_count + 1, bins_below(EXACT_SLOTS, NEVER_COARSE) * metrics.distributions)
    return State(_constants(phy, metrics, seed), np.zeros(1, CLOCK), *by_ue, links, memory, air, counters, scratch(air))


def _no_counters(distance_bins: int, histogram_bins: int) -> Counters:
    return Counters(
        members=np.zeros((1, 2, 0), np.int32),
        totals=np.zeros((1, 0), TOTALS),
        heard=np.zeros((1, 0), np.int32),
        busy_cells=np.zeros(0, np.int32),
        local=np.zeros((4, 0)),
        rri_slots=np.zeros((1, MAX_RRI_MS + 1), np.int64),
        by_distance=aligned((1, distance_bins, DISTANCE_COLUMNS), np.int64),
        histograms=np.zeros((1, 3, histogram_bins), np.int64),
        age_edges=np.zeros((0, 2)),
        watched_age_edges=np.zeros((0, 0, 2)),
        cost_integrals=np.zeros((0, 0)),
    )


def new_flow(state: State) -> State:
    """Another flow on the same links, of which nobody has sent or heard anything."""
    links, memory = topology.carry_flow(state.links, np.full(state.links.receiver.size, topology.NEW, np.int32), {})
    like = state.counters
    counters = with_watches(_no_counters(like.by_distance.shape[1], like.histograms.shape[2]), len(like.totals))
    counters = with_ages(counters, len(like.age_edges), state.constants.slots_per_ms)
    flow = state._replace(links=links, memory=memory, senders=np.zeros(0, SENDER), counters=counters)
    return flow._replace(**flow_with_ues(flow, state.ues.size))


def with_ues(state: State, size: int) -> dict[str, Any]:
    """The parts of all flows that change when there are `size` UEs."""
    air = state.air
    return {
        "ues": grown(state.ues, size),
        "air": air._replace(
            planes_mw=_widened(air.planes_mw, size), scis=grown(air.scis, size), sent_slots=grown(air.sent_slots, size)
        ),
        "motion": _widened(state.motion, size),
        "is_measured": _widened(state.is_measured, size),
    }


def flow_with_ues(state: State, size: int) -> dict[str, Any]:
    """The same for one flow's own parts."""
    sums = state.counters
    return {
        "senders": grown(state.senders, size),
        "counters": sums._replace(
            members=_widened(sums.members, size),
            totals=grown(sums.totals, size, axis=1),
            heard=_widened(sums.heard, size),
            busy_cells=_widened(sums.busy_cells, size),
            local=_widened(sums.local, size),
        ),
    }


def with_ages(sums: Counters, age_slots: int, slots_per_ms: int) -> Counters:
    """With room for ages below this."""
    watched_bins = bins_below(EXACT_WATCHED_AGE_MS * slots_per_ms, age_slots)
    return sums._replace(
        age_edges=grown(sums.age_edges, age_slots),
        watched_age_edges=grown(sums.watched_age_edges, watched_bins, axis=1),
    )


def with_watches(sums: Counters, count: int) -> Counters:
    """With this many, the run's own included."""
    by_watch = ("members", "totals", "heard", "rri_slots", "by_distance", "histograms")
    longer = {name: grown(getattr(sums, name), count) for name in by_watch}
    return sums._replace(**longer, watched_age_edges=grown(sums.watched_age_edges, count - 1))


def _silence(slots: int, subchannels: int, ues: int) -> tuple[Array, Array, Array]:
    planes_mw = aligned((slots, max(subchannels, SUMS), ues), np.float32)
    return planes_mw, np.zeros(slots, bool), np.zeros((slots, subchannels, SUMS), np.float32)


def with_history(air: Air, slots: int, now: int) -> Air:
    """With room for the power of this many slots, which is more than it has."""
    kept, _, ues = air.planes_mw.shape
    past, longer = np.arange(max(now - kept, 0), now), _silence(slots, air.power_shares.shape[1], ues)
    for ring, old in zip(longer, (air.planes_mw, air.is_by_allocation, air.plane_shares), strict=True):
        ring[past % slots] = old[past % kept]
    return air._replace(planes_mw=longer[0], is_by_allocation=longer[1], plane_shares=longer[2])


def _widened(by_ue: Array, size: int) -> Array:
    wider = aligned((*by_ue.shape[:-1], size), by_ue.dtype)
    wider[..., : by_ue.shape[-1]] = by_ue
    return wider


def longer_rings(rings: Array, counts: Array, size: int) -> Array:
    """Each row is a ring that has taken `counts` items. They are put at the start, and `counts` follows."""
    longer = np.zeros((len(rings), size), rings.dtype)
    for ue in np.flatnonzero(counts):
        held = min(counts[ue], rings.shape[1])
        longer[ue, :held], counts[ue] = (
            rings[ue, np.arange(counts[ue] - held, counts[ue]) % rings.shape[1]],
            held,
        )
    return longer


def _constants(phy: PhySettings, metrics: MetricSettings, seed: int) -> Constants:
    noise_mw = from_db(phy.subchannel_noise_dbm)
    return Constants(
        slot_s=np.float32(phy.slot_us / 1e6),
        ring_m=np.float32(0),
        wrap_m=np.float32(0),
        range_m=np.float32(metrics.range_m),
        max_distance_m=np.float32(metrics.bins_end_m),
        bins_per_m=(1 + 1e-12) / metrics.bin_m,  # a distance on an edge belongs to the bin above
        slots_per_ms=phy.slots_per_ms,
        grace_slots=GRACE_MS * phy.slots_per_ms,
        memory_slots=NEIGHBOUR_MEMORY_MS * phy.slots_per_ms,
        salt=stream_key(seed, "reception"),
        noise_mw=np.float32(noise_mw),
        busy_mw=np.float32(from_db(phy.busy_threshold_dbm) - noise_mw),  # RSSI includes noise; sensed power does not
        sensitivity_mw=np.float32(0 if phy.sensitivity_dbm is None else from_db(phy.sensitivity_dbm)),
        sci_sinr=np.float32(from_db(phy.sci_sinr_db)),
        dead_reckoning=metrics.dead_reckoning,
        is_incremental=phy.combining == "incremental",
        is_bsm=True,
    )


def scratch(air: Air) -> Scratch:
    slots, _, ues = air.planes_mw.shape
    return Scratch(
        due=np.zeros(air.grants.size + 1, np.uint32),
        sort_keys=np.zeros(air.grants.size + VECTOR_SIZE, np.int64),
        on_air=np.zeros(air.grants.size, np.uint32),
        backlog=np.zeros(_BACKLOG_PER_GRANT * air.grants.size, GRANT),
        reported=np.zeros(air.grants.size, GRANT),
        turns=np.zeros(_BACKLOG_PER_GRANT * air.grants.size, np.uint32),
        ue_turns=np.zeros(ues + 1, np.uint32),
        vectors=aligned((3, ues), np.float32),
        lengths_m=aligned(ues + VECTOR_SIZE, np.float32),
        outcomes=aligned(ues, np.uint8),
        verdicts=np.zeros(ues, np.int8),
        hits=np.zeros(ues + VECTOR_SIZE, np.uint32),
        window_mw=np.zeros((slots, air.power_shares.shape[1]), np.float32),
        blocks=np.zeros(ues + 1, np.int64),
    )
