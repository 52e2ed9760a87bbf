"""The sets of pairs that are measured. Watch 0 is the run's own, and has all pairs."""

from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.binning import EXACT_WATCHED_AGE_MS, NEVER_COARSE
from v2xstack.medium.links.rows import Row, at_receivers
from v2xstack.medium.state import RECEIVES, SENDS, State
from v2xstack.medium.vectors.operations import Vector, where


class Tables(NamedTuple):
    """One watch's part of the `Counters` that are kept only while statistics run."""

    by_distance: Array
    histograms: Array
    age_edges: Array
    exact_ages: int


@kernel
def watch_count(state: State) -> int:
    return int(state.counters.totals.shape[0])


@kernel
def has_sender(state: State, watch: int, ue: int) -> bool:
    return bool(watch == 0 or state.counters.members[watch, SENDS, ue] != 0)


@kernel
def has_receiver(state: State, watch: int, ue: int) -> bool:
    return bool(watch == 0 or state.counters.members[watch, RECEIVES, ue] != 0)


@kernel
def watched(state: State, watch: int, row: Row, place: int, values: Vector) -> Vector:
    """A block's values, with 0 for the links whose receivers are not in the watch."""
    if watch == 0:
        return values
    return where(at_receivers(row, place, state.counters.members[watch, RECEIVES]) != 0, values, 0)


@kernel
def tables_of(state: State, watch: int) -> Tables:
    counters = state.counters
    edges = counters.watched_age_edges[watch - 1] if watch else counters.age_edges
    exact_ages = EXACT_WATCHED_AGE_MS * state.constants.slots_per_ms if watch else np.int64(NEVER_COARSE)
    return Tables(counters.by_distance[watch], counters.histograms[watch], edges, int(exact_ages))
