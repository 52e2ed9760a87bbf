"""A result as rows, for a DataFrame and for a notebook. Each function takes a `Result.to_dict`."""

from collections.abc import Sequence

from v2xstack.core import frames
from v2xstack.core.errors import unknown_name
from v2xstack.metrics.measures import Row, scalars
from v2xstack.radio.packet import BSM_FLOW

_STORED = ("nodes", "over_time", "pdr_by_distance", "rri_distribution")
_NO_METRICS = ("format_version", "flow_name", "slot_ms")
_SHOWN = (
    "aoi_ms", "aoi_p99_ms", "peak_aoi_ms", "tracking_error_m", "pdr", "pdr90_range_m", "latency_ms",
    "inter_reception_ms", "mean_rri_ms", "cbr", "packets_sent",
)  # fmt: skip


def rows(run: Row, table: str) -> list[Row]:
    if table == "metrics":
        return _metric_rows(run, "")
    if table == "recordings":
        return [{"name": name, **values} for name, values in run.get("recordings", {}).items()]
    if table not in _STORED:
        raise unknown_name("table", str(table), ("metrics", "recordings", *_STORED))
    return list(run[table])


def html(run: Row, lacks: Sequence[str]) -> str:
    caption = f"{run['vehicles']} vehicles, seed {run['seed']}, from {run['warmup_s']:g} to {run['duration_s']:g} s."
    remarks = [
        *["The age has not settled: it grows with the length of the run."] * (run["aoi_is_settled"] is False),
        *[f"This result lacks {', '.join(lacks)}."] * bool(lacks),
        *run["notes"],
    ]
    columns = ("watch",) * ("watched" in run) + ("flow", *_SHOWN)
    shown = [{name: row[name] for name in columns} for row in rows(run, "metrics")]
    recordings = frames.html_table(rows(run, "recordings"), "Recorded") if "recordings" in run else ""
    return frames.html_table(shown, " ".join([caption, *remarks])) + recordings


def _metric_rows(run: Row, watch: str) -> list[Row]:
    flows = {run.get("flow_name", BSM_FLOW): run, **run.get("other_flows", {})}
    found = [
        {"watch": watch, "flow": name, **scalars(flow), **flow.get("recorded", {})} for name, flow in flows.items()
    ]
    found = [{name: value for name, value in row.items() if name not in _NO_METRICS} for row in found]
    return found + [row for name, part in run.get("watched", {}).items() for row in _metric_rows(part, name)]
