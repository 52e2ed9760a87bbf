"""How ages and delays are spread, in value and over distance. It is counted link by link, while statistics run."""

from typing import Any

import numpy as np

from v2xstack.core.compiling import kernel
from v2xstack.medium.binning import EXACT_SLOTS, OCTAVE_BINS, OCTAVE_BITS
from v2xstack.medium.links.geometry import link_lengths_m
from v2xstack.medium.links.rows import Row
from v2xstack.medium.state import (
    BINNED,
    DELIVERIES,
    GAPS,
    HEARD_IN_RANGE,
    IN_RANGE,
    LATENCIES,
    LATENCY_SLOTS,
    PAIR_SLOTS,
    PEAK_AGES,
    TWICE_AGE_AREA,
    State,
)
from v2xstack.medium.statistics.ages import Spans
from v2xstack.medium.statistics.watches import Tables
from v2xstack.medium.vectors.operations import Vector, bits_of, cast, item, lowest_bit, where

f64, i32, i64, u32 = np.float64, np.int32, np.int64, np.uint32
NO_DELIVERY = -1


@kernel
def distance_bins(state: State, ue: int, row: Row, place: int, flags: Vector) -> Vector:
    """The spare bin for a link that is not BINNED."""
    bins = cast(cast(link_lengths_m(state, ue, row, place), f64) * state.constants.bins_per_m, i32)
    return cast(where(flags & BINNED != 0, bins, state.counters.by_distance.shape[1] - 1), u32)


@kernel
def count_spread(
    tables: Tables, weight: Any, flags: Vector, bins: Vector, spans: Spans, gaps: Vector, latency: int
) -> None:
    """Count a block's spans. They end with a packet of this `latency`, or with NO_DELIVERY."""
    is_delivery = latency != NO_DELIVERY
    links = bits_of(flags & (IN_RANGE | BINNED if is_delivery else IN_RANGE) != 0)
    is_again = flags & HEARD_IN_RANGE != 0
    peak_ages, gaps = where(is_again, spans.age, 0), where(is_again, gaps, 0)
    while links:
        index = lowest_bit(links)
        links &= links - 1
        age, length = i64(item(spans.age, index)), i64(item(spans.length, index))
        _add_edge(tables, age - length, 1.0, weight)
        _add_edge(tables, age, -1.0, weight)
        if not tables.histograms.shape[1]:
            continue
        sums = tables.by_distance[item(bins, index)]
        sums[PAIR_SLOTS] += length
        sums[TWICE_AGE_AREA] += (2 * age - length) * length
        if is_delivery:
            sums[DELIVERIES] += 1
            sums[LATENCY_SLOTS] += latency
            tables.histograms[PEAK_AGES, _bin_of(i64(item(peak_ages, index)), EXACT_SLOTS)] += 1
            tables.histograms[GAPS, _bin_of(i64(item(gaps, index)), EXACT_SLOTS)] += 1


@kernel
def count_latency(tables: Tables, latency: int, deliveries: int) -> None:
    if tables.histograms.shape[1]:
        tables.histograms[LATENCIES, _bin_of(latency, EXACT_SLOTS)] += deliveries


@kernel
def _bin_of(slots: Any, exact_slots: int) -> Any:
    if slots < exact_slots:
        return np.uint64(slots)
    width, octave = _coarse_width(slots, exact_slots)
    return np.uint64(exact_slots + (octave - 1) * OCTAVE_BINS + slots // width)


@kernel
def _coarse_width(slots: int, exact_slots: int) -> tuple[int, int]:
    octave = 0
    while slots >> (octave + 1) >= exact_slots:
        octave += 1
    return exact_slots >> OCTAVE_BITS << octave, octave


@kernel
def _add_edge(tables: Tables, age: Any, step: float, weight: Any) -> None:
    """Within a wide bin it is shared with the next one, so that the time in each bin stays exact."""
    edges, index = tables.age_edges, _bin_of(age, tables.exact_ages)
    if age >= tables.exact_ages:
        width = _coarse_width(age, tables.exact_ages)[0]
        later = step * (age % width) / width
        edges[index + np.uint64(1), 0] += later
        edges[index + np.uint64(1), 1] += later * weight
        step -= later
    edges[index, 0] += step
    edges[index, 1] += step * weight
