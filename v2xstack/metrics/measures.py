"""The definition of each metric in terms of the medium's sums."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.medium.binning import EXACT_SLOTS, bin_limits, bins_below
from v2xstack.medium.settings import OUTCOMES, AgeCost, CostShape, MetricSettings

Row = dict[str, Any]
RANGE_PDR = 0.9
_UNSETTLED_SHARE = 0.1
_SLOTS = ("slots_sending", "slots_sensing", "slots_asleep")
_LOSSES = [outcome for outcome in OUTCOMES if outcome != "received"]


def ratio(part: float, whole: float) -> float | None:
    """None where undefined: never 0 or NaN."""
    return float(part / whole) if whole and math.isfinite(part / whole) else None


def scalars(values: Row) -> Row:
    return {name: value for name, value in values.items() if not isinstance(value, list | dict)}


def pooled_metrics(sums: Mapping[str, float], slot_ms: float) -> Row:
    """The metrics that can be pooled over any nodes and times."""
    attempts = sum(sums[outcome] for outcome in OUTCOMES)
    return {
        "aoi_ms": ratio(sums["age_area"] * slot_ms, sums["pair_slots"]),
        "peak_aoi_ms": ratio(sums["peak_age"] * slot_ms, sums["gaps"]),
        # Taken at mid-span, the error of a part of a span can exceed that of the whole.
        "tracking_error_m": ratio(max(sums["error_area"], 0), sums["pair_slots"]),
        "pdr": ratio(sums["received"], attempts),
        "mean_rri_ms": ratio(sums["rri_area"], sums["rri_slots"]),
        "cbr": ratio(sums["busy_cells"], sums["sensed_cells"]),
        "latency_ms": ratio(sums["latency"] * slot_ms, sums["deliveries"]),
        "inter_reception_ms": ratio(sums["gap_slots"] * slot_ms, sums["gaps"]),
        "packets_sent": round(sums["packets_sent"]),
        "packets_dropped": round(sums["packets_dropped"]),
        "transmissions": round(sums["transmissions"]),
        "attempts": round(attempts),
        "received": round(sums["received"]),
        **{f"lost_{cause}": round(sums[cause]) for cause in _LOSSES},
        "transmissions_per_packet": ratio(sums["transmissions"], sums["packets_sent"]),
        # A result of 0.1.1 has none of these sums.
        "goodput_kbps": ratio(8 * sums.get("delivered_bytes", math.nan), sums["pair_slots"] * slot_ms),
        **{name: round(sums[name]) if name in sums else None for name in _SLOTS},
        "packets_heard": round(sums["packets_heard"]) if "packets_heard" in sums else None,
        "energy_mj": sums["energy"] * slot_ms / 1000 if "energy" in sums else None,
    }


class Ages(NamedTuple):
    """The bins of age in which any time was spent, in slots."""

    starts: Array
    widths: Array
    time: Array
    weighted_time: Array

    @classmethod
    def of(cls, edges: Array, limits: Array) -> "Ages":
        widths = np.diff(limits)
        time, weighted_time = np.cumsum(edges, axis=0).T * widths
        used = np.flatnonzero(time > 0.5)
        return cls(limits[used], widths[used], time[used], weighted_time[used])

    def counts(self) -> Array:
        """The time in the bins of a distribution, none of which is narrower than these."""
        limits = bin_limits(EXACT_SLOTS, bins_below(EXACT_SLOTS, int(self.starts.max(initial=0)) + 1))
        return np.bincount(np.searchsorted(limits, self.starts, side="right") - 1, self.time).round()


def age_metrics(ages: Ages, slot_ms: float, scale_ms: float) -> Row:
    """Percentiles and costs of the age. Percentiles count all pairs alike; costs weigh them by sender."""
    ends, below = ages.starts + ages.widths, np.cumsum(ages.time)

    def percentile_ms(share: float) -> float | None:
        if not ends.size:
            return None
        index = np.searchsorted(below, share * below[-1])
        excess = (below[index] - share * below[-1]) / ages.time[index]
        return float((ends[index] - excess * ages.widths[index]) * slot_ms)

    def mean_cost(shape: CostShape, unit_ms: float = scale_ms) -> float | None:
        integral_ms = AgeCost(shape, unit_ms).integral_ms
        with np.errstate(over="ignore", invalid="ignore"):
            costs = (integral_ms(ends * slot_ms) - integral_ms(ages.starts * slot_ms)) / (ages.widths * slot_ms)
            return ratio((ages.weighted_time * costs).sum(), ages.weighted_time.sum())

    seconds = mean_cost("linear", 1000.0)
    return {
        "aoi_p95_ms": percentile_ms(0.95),
        "aoi_p99_ms": percentile_ms(0.99),
        "weighted_aoi_ms": None if seconds is None else 1000 * seconds,
        "age_cost_quadratic": mean_cost("quadratic"),
        "age_cost_exponential": mean_cost("exponential"),
        "age_over_limit": mean_cost("over-limit"),
    }


def is_settled(ages: Ages, observed_slots: int) -> bool | None:
    """False if the mean age owes much to silences as long as half the run: a longer run would show longer ones."""
    area = ages.time * (ages.starts + ages.widths / 2)
    share = ratio(area[ages.starts >= observed_slots // 2].sum(), area.sum())
    return None if share is None else share <= _UNSETTLED_SHARE


def fairness(values: Sequence[float]) -> float | None:
    """Jain's index: 1 when all are equal, 1/n when one has everything."""
    return ratio(sum(values) ** 2, len(values) * sum(value**2 for value in values))


def distance_rows(by_distance: Sequence[Mapping[str, int]], settings: MetricSettings, slot_ms: float) -> list[Row]:
    rows = []
    for index, sums in enumerate(by_distance[: settings.bin_count]):
        total = sum(sums[outcome] for outcome in OUTCOMES)
        row = {
            "from_m": index * settings.bin_m,
            "to_m": min((index + 1) * settings.bin_m, settings.bins_end_m),
            "received": sums["received"],
            "total": total,
            "pdr": ratio(sums["received"], total),
            **{f"lost_{cause}": sums[cause] for cause in _LOSSES},
        }
        if settings.distributions:
            row |= {
                "aoi_ms": ratio(sums["twice_age_area"] / 2 * slot_ms, sums["pair_slots"]),
                "pair_time_s": sums["pair_slots"] * slot_ms / 1000,
                "latency_ms": ratio(sums["latency"] * slot_ms, sums["deliveries"]),
                "deliveries": sums["deliveries"],
            }
        rows.append(row)
    return rows


def range_at_pdr(rows: Sequence[Mapping[str, Any]], level: float = RANGE_PDR) -> float | None:
    """Where the line through the middles of the bins first falls below a PDR; None if it never does.

    If the nearest bin with any packet is below it already, that is 0 for the first bin, and unknown for a later one.
    """
    curve = [((row["from_m"] + row["to_m"]) / 2, row["pdr"]) for row in rows if row["pdr"] is not None]
    if curve and curve[0][1] < level:
        return None if rows[0]["pdr"] is None else 0.0
    for (near_m, near), (far_m, far) in itertools.pairwise(curve):
        if far < level:
            return float(near_m + (far_m - near_m) * (near - level) / (near - far))
    return None


def rri_rows(rri_slots: Array) -> list[Row]:
    total = rri_slots.sum()
    return [{"rri_ms": int(rri), "share": ratio(rri_slots[rri], total)} for rri in np.flatnonzero(rri_slots)]
