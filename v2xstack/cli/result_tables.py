"""A result as tables on stdout."""

import collections
from typing import TYPE_CHECKING

from v2xstack.cli.display import number, print_table

if TYPE_CHECKING:
    from v2xstack.metrics.result import Result

_MOST_NAMES = 3


def print_result(result: "Result") -> None:
    _print_metrics(result)
    if result.watched or len(result.flows) > 1:
        print()
        _print_parts(result)
    if result.recordings:
        print()
        columns = ("mean", "min", "max", "sum")
        rows = [
            (name, number(each["count"], 0), *("-" if each[key] is None else f"{each[key]:.6g}" for key in columns))
            for name, each in result.recordings.items()
        ]
        print_table("Recorded", ("Name", "Values", *map(str.capitalize, columns)), rows)


def _print_metrics(result: "Result") -> None:
    def share(count: int) -> str:
        return number(100 * count / result.attempts if result.attempts else None)

    policy = result.nodes[0]["rri"] if result.nodes else "no policy"
    access = result.settings["mac"].get("model") or result.settings["selector"]["model"]
    stack = "Mixed fleet" if "groups" in result.settings else f"{policy} with {access}"
    title = (
        f"{stack}, {result.vehicles} vehicles, seed {result.seed}, "
        f"measured from {result.warmup_s:g} to {result.duration_s:g} s"
    ) + ", on fitted settings" * ("fitted" in result.settings)
    rows = [
        ("Age of information", "ms", number(result.aoi_ms)),
        ("  95th percentile", "ms", number(result.aoi_p95_ms)),
        ("  peak, before a reception", "ms", number(result.peak_aoi_ms)),
        ("Silent links, in range but not yet heard", "%", _percent(result.silent_share)),
        ("Tracking error", "m", number(result.tracking_error_m, 2)),
        ("Packet delivery ratio", "%", share(result.received)),
        ("  lost to interference", "%", share(result.lost_interference)),
        ("  too weak", "%", share(result.lost_too_weak)),
        ("  half duplex", "%", share(result.lost_half_duplex)),
        ("  dropped at the sender", "%", share(result.lost_dropped)),
        ("Latency", "ms", number(result.latency_ms)),
        ("Inter-reception time", "ms", number(result.inter_reception_ms)),
        ("Mean RRI", "ms", number(result.mean_rri_ms)),
        ("Channel busy ratio", "%", _percent(result.cbr)),
        ("Packets sent", "", number(result.packets_sent, 0)),
    ]
    print_table(title, ("Metric", "Unit", "Value"), rows, text_columns=2)


def _print_parts(result: "Result") -> None:
    """A row for each set of links and each flow that it carried."""
    rows, sizes = [], collections.Counter(row.get("group") for row in result.nodes)
    groups = result.settings.get("groups", ())
    for name, links in {"": result, **result.watched}.items():
        ends = result.settings.get("watch", {}).get(name) or {"senders": [name] if name else None, "receivers": None}
        for flow in links.flows:
            if (part := links.flow(flow)) is links or part.packets_sent or part.packets_dropped:
                ages = map(number, (part.aoi_ms, part.aoi_p95_ms, part.latency_ms))
                named = (
                    f"{name} ({sizes[name]})" if name in groups else name or "all",
                    _names(ends["senders"]),
                    _names(ends["receivers"]),
                    flow,
                )
                rows.append((*named, number(part.packets_sent, 0), _percent(part.pdr), *ages))
    columns = ("Name", "From", "To", "Flow", "Sent", "PDR %", "AoI ms", "95 %", "Latency ms")
    print_table("Groups and flows, over the pairs in range", columns, rows, text_columns=4)


def _names(names: list[str] | None) -> str:
    if names is None:
        return "all"
    return ", ".join(names) if 0 < len(names) <= _MOST_NAMES else f"{len(names)} listed"


def _percent(fraction: float | None) -> str:
    return number(None if fraction is None else 100 * fraction)
