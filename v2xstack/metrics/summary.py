"""Putting a result together from the running sums."""

import functools
from typing import Any

import attrs

from v2xstack.core.arrays import grown
from v2xstack.core.compiling import is_compiled
from v2xstack.medium.medium import Medium
from v2xstack.medium.running_sums import FIELDS, Reading, RunningSums
from v2xstack.metrics import measures
from v2xstack.metrics.distribution import Distribution
from v2xstack.metrics.measures import Row
from v2xstack.metrics.result import Metrics, Result, versions
from v2xstack.radio.packet import BSM_FLOW

_SUM_OF = {"aoi_ms": "age_area", "peak_aoi_ms": "peak_age", "latency_ms": "latency", "inter_reception_ms": "gap_slots"}


def summarise(
    medium: Medium,
    warmup_slot: int,
    nodes: list[Row],
    vehicles: int,
    settings: dict[str, Any],
) -> Result:
    """`nodes` has a row for each node, to which its metrics are added."""
    readings = {flow: medium.sums[flow].read(warmup_slot) for flow in sorted(medium.sums)}
    run = {
        "vehicles": vehicles,
        "seed": settings["seed"],
        "duration_s": medium.slot * medium.phy.slot_us / 1000 / 1000,
        "warmup_s": warmup_slot * medium.phy.slot_us / 1000 / 1000,
        "compiled": is_compiled(),
        "settings": settings,
    }

    def result_of(watch: int) -> Result:
        flows = {flow: _result(medium, each[watch], nodes, flow_name=flow, **run) for flow, each in readings.items()}
        return attrs.evolve(flows.pop(BSM_FLOW), other_flows=flows)

    return attrs.evolve(result_of(0), watched={name: result_of(watch) for watch, name in enumerate(medium.watches, 1)})


def _result(medium: Medium, reading: Reading, nodes: list[Row], **run: Any) -> Result:
    slot_ms, sums, timeline = medium.phy.slot_us / 1000, reading.sums, reading.timeline
    metrics_of = functools.partial(_metrics_of, slot_ms=slot_ms)
    present = FIELDS.index("present_slots")
    members = sums.nodes[reading.members]
    node_rows = [
        {**nodes[index], "present_s": values[present] * slot_ms / 1000, **metrics_of(values)}
        for index, values in zip(reading.members.tolist(), members.tolist(), strict=True)
    ]
    row_ms, end_ms = medium.settings.update_ms * reading.updates_per_row, medium.slot * slot_ms
    over_time = [
        {"from_s": index * row_ms / 1000, "to_s": min((index + 1) * row_ms, end_ms) / 1000, **metrics_of(row)}
        for index, row in enumerate(timeline.tolist())
    ]
    fleet = dict(zip(FIELDS, sums.nodes.sum(axis=0).tolist(), strict=True))
    first_row_with_pairs = int((timeline[:, FIELDS.index("pair_slots")] > 0).argmax())
    observed_slots = medium.slot - first_row_with_pairs * row_ms * medium.phy.slots_per_ms
    ages = measures.Ages.of(sums.age_edges, reading.age_limits)
    by_distance = measures.distance_rows(sums.distance_sums(), medium.metrics, slot_ms)
    counts = {"aoi_ms": ages.counts()} | sums.counts_by_bin() if medium.metrics.distributions else {}
    return Result(
        **measures.pooled_metrics(fleet, slot_ms),
        aoi_is_settled=measures.is_settled(ages, observed_slots),
        silent_share=measures.ratio(fleet["silent_slots"], fleet["pair_slots"]),
        **measures.age_metrics(ages, slot_ms, medium.metrics.age_scale_ms),
        aoi_fairness=measures.fairness([row["aoi_ms"] for row in node_rows if row["aoi_ms"] is not None]),
        pdr90_range_m=measures.range_at_pdr(by_distance),
        pdr_by_distance=by_distance,
        rri_distribution=measures.rri_rows(sums.rri_slots),
        over_time=over_time,
        nodes=node_rows,
        versions=versions(),
        node_sums=dict(zip(FIELDS, members.T.tolist(), strict=True)),
        distributions={
            metric: Distribution(metric, slot_ms, each, fleet[_SUM_OF[metric]] * slot_ms).to_dict()
            for metric, each in counts.items()
        },
        slot_ms=slot_ms,
        **run,
    )


class Meter:
    """Each call gives the metrics since the call before: of all nodes together, and of each."""

    def __init__(self, sums: RunningSums, slot_ms: float) -> None:
        self._sums, self._slot_ms, self._before = sums, slot_ms, sums.node_sums()

    def __call__(self) -> tuple[Metrics, list[Metrics]]:
        now = self._sums.node_sums()
        sums, self._before = now - grown(self._before, len(now)), now
        fleet, *each = (
            Metrics(**_metrics_of(row, self._slot_ms)) for row in [sums.sum(axis=0).tolist(), *sums.tolist()]
        )
        return fleet, each


def _metrics_of(values: list[float], slot_ms: float) -> Row:
    return measures.pooled_metrics(dict(zip(FIELDS, values, strict=True)), slot_ms)
