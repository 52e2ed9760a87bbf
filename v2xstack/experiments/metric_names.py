"""The names of a sweep's metrics: `aoi_ms`, `my_metric`, `platoon.pdr`, `warning.latency_p99_ms`."""

import re
from collections.abc import Iterable, Mapping

from v2xstack.figures.labels import HEADINGS, LABELS
from v2xstack.metrics.distribution import DISTRIBUTIONS
from v2xstack.metrics.measures import Row
from v2xstack.metrics.names import parts

RANGE = "pdr90_range_m"
HEADLINES = ("aoi_ms", "peak_aoi_ms", "tracking_error_m", "pdr", "mean_rri_ms", "cbr")
_PERCENTILE = re.compile(r"((?:.*\.)?(?:aoi|peak_aoi|latency|inter_reception))_p(\d\d?(?:\.\d+)?)_ms", re.DOTALL)


def percentile_of(metric: str) -> tuple[str, float] | None:
    """`latency_p99_ms` is ("latency_ms", 99)."""
    found = _PERCENTILE.fullmatch(metric)
    return (f"{found[1]}_ms", float(found[2])) if found else None


def percentile_name(metric: str, percent: float) -> str:
    return f"{metric.removesuffix('_ms')}_p{percent:g}_ms"


def own_name(metric: str) -> str:
    """Without the watch or flow."""
    percentile = _PERCENTILE.fullmatch(metric)
    return metric[metric.rfind(".", 0, percentile.end(1) if percentile else None) + 1 :]


def is_cost(metric: str) -> bool:
    """Whether less of it is known to be better."""
    name = own_name(metric)
    costs = (
        *DISTRIBUTIONS,
        "tracking_error_m",
        "weighted_aoi_ms",
        "energy_mj",
        "transmissions_per_packet",
        "cbr",
        "packets_dropped",
        "silent_share",
    )
    return name in costs or name.startswith(("age_", "lost_")) or percentile_of(metric) is not None


def label(metric: str, labels: Mapping[object, str], *, is_short: bool = False) -> str:
    """The user's label, or else ours, or else the name itself."""
    if metric in labels:
        return labels[metric]
    if percentile := percentile_of(metric):
        return f"{label(percentile[0], labels, is_short=True).removesuffix(' (ms)')}, {percentile[1]:g} % (ms)"
    part, _, name = metric.rpartition(".")
    if name not in (*HEADLINES, *DISTRIBUTIONS, RANGE, "energy_mj", "transmissions_per_packet", "goodput_kbps"):
        return metric
    text = HEADINGS.get(name, LABELS[name]) if is_short or part else LABELS[name]
    return f"{labels.get(part, part)}: {text}" if part else text


def leading_metrics(runs: Iterable[Row]) -> dict[str, str]:
    """Each watch and flow, with the metric that says most about it. A rare flow's age says little."""
    return {
        name: f"{name}.aoi_ms" if name in run.get("watched", ()) else f"{name}.latency_ms"
        for run in runs
        for name in parts(run)
    }
