"""Why one vehicle was not hearing another, in plain sentences."""

import collections
import statistics
from collections.abc import Iterator
from typing import NamedTuple

from v2xstack.core.errors import SettingError
from v2xstack.core.events import NodeId, Record
from v2xstack.traces.explain import check_time, subchannels, time
from v2xstack.traces.reader import Trace
from v2xstack.traces.stats import is_delivery

_MOST_INTERFERERS = 3
_ENDINGS = {"link": "a packet got through", "range_left": "the pair went out of range", "end": "the trace ends"}


class Silence(NamedTuple):
    """A time in range without a reception, and the packets lost in it."""

    start_s: float
    end_s: float
    ended_by: str
    losses: list[Record]


def link_events(trace: Trace, node: NodeId, sender: NodeId, purpose: str) -> Iterator[Record]:
    """The events of the link from `sender` to `node`."""
    trace.require("link", purpose)
    recorded = trace.header["recorded_nodes"]
    if recorded is not None and not {str(node), str(sender)} & set(recorded):
        raise SettingError(f"{trace.path} was recorded for {', '.join(recorded)} only, not for {node} or {sender}")
    for record in trace.select(("link", "range_entered", "range_left"), [node]):
        if (str(record["node"]), str(record["sender"])) == (str(node), str(sender)):
            yield record


def silences(trace: Trace, node: NodeId, sender: NodeId) -> Iterator[Silence]:
    start_s, losses = None, list[Record]()
    for record in link_events(trace, node, sender, "explaining a link"):
        if record["event"] == "range_entered" or (start_s is None and record.get("in_range")):
            start_s = record["time_s"]
        if start_s is None or record["event"] == "range_entered" or record.get("already_delivered"):
            continue
        if record["event"] == "link" and not is_delivery(record):
            losses.append(record)
            continue
        yield Silence(start_s, record["time_s"], record["event"], losses)
        start_s, losses = record["time_s"] if record["event"] == "link" else None, []
    if start_s is not None:
        yield Silence(
            start_s, min(trace.last_time_s, trace.header["recorded_to_s"] or trace.last_time_s), "end", losses
        )


def explain_link(trace: Trace, node: NodeId, sender: NodeId, at_s: float | None = None) -> list[str]:
    """The silence that includes `at_s`, or the longest one."""
    found = (each for each in silences(trace, node, sender) if at_s is None or each.start_s <= at_s <= each.end_s)
    silence = max(found, key=lambda each: each.end_s - each.start_s, default=None)
    check_time(trace, at_s)
    if silence is None:
        when = "at any time in this trace" if at_s is None else f"at t = {at_s:g} s"
        return [f"Vehicle {sender} was not in range of vehicle {node} {when}, or one of them was not on the road."]
    which = "Its longest silence: v" if at_s is None else "V"
    sentences = [
        f"{which}ehicle {node} heard nothing from vehicle {sender} for {1000 * (silence.end_s - silence.start_s):.0f} "
        f"ms, from t = {silence.start_s:.3f} s until {_ENDINGS[silence.ended_by]} at {silence.end_s:.3f} s."
    ]
    by_cause = collections.defaultdict(list)
    for loss in silence.losses:
        by_cause[loss["outcome"]].append(loss)
    rivals = collections.Counter(loss["interferer"] for loss in by_cause.get("interference", ()))
    involved = [sender, *([node] if "half_duplex" in by_cause else []), *dict(rivals.most_common(_MOST_INTERFERERS))]
    history, drops = _history(trace, silence, involved, sender)
    if silence.losses:
        distance_m = statistics.median(loss["distance_m"] for loss in silence.losses)
        sentences.append(f"It missed {len(silence.losses)} transmission(s), from about {distance_m:.0f} m away.")
    elif not drops:
        sentences.append("Nothing was lost: the sender sent nothing in that time.")
    for cause, losses in sorted(by_cause.items(), key=lambda item: -len(item[1])):
        sentences += _cause(cause, losses, node, rivals)
    sentences += [f"Vehicle {sender} dropped {count} packet(s) unsent ({cause})." for cause, count in drops.items()]
    return sentences + (history if silence.losses else [])


def _cause(cause: str, losses: list[Record], node: NodeId, rivals: collections.Counter[NodeId]) -> list[str]:
    def typical(records: list[Record], field: str) -> str:
        return f"{statistics.median(record[field] for record in records):.1f}"

    if cause == "half_duplex":
        return [f"{len(losses)} came while vehicle {node} was sending in the same slot (half duplex)."]
    power = f"arriving at about {typical(losses, 'power_dbm')} dBm with an SINR of {typical(losses, 'sinr_db')} dB"
    if cause == "too_weak":
        return [f"{len(losses)} were too weak to decode even without interference, {power}."]
    sentences = [f"{len(losses)} were lost to interference, {power}."]
    for rival, count in rivals.most_common(_MOST_INTERFERERS):
        clashes = [loss for loss in losses if loss["interferer"] == rival]
        overlaps = 2 * sum(loss["interferer_overlaps"] for loss in clashes) >= count
        how = "collided on the same resource" if overlaps else "leaked in from other subchannels of the slot"
        sentences.append(
            f"Vehicle {rival} was the strongest interferer in {count}: it {how}, at about "
            f"{typical(clashes, 'interferer_dbm')} dBm."
        )
    return sentences


def _history(
    trace: Trace, silence: Silence, involved: list[NodeId], sender: NodeId
) -> tuple[list[str], collections.Counter[str]]:
    """The selections in force during the silence, in time order; and the sender's drops by cause."""
    before: dict[str, Record] = {}
    during, drops = [], collections.Counter[str]()
    for record in trace.select(("resource_selected", "packet_dropped"), involved, to_s=silence.end_s):
        if record["event"] == "packet_dropped":
            if record["time_s"] >= silence.start_s and str(record["node"]) == str(sender):
                drops[record["cause"]] += 1
        elif record["time_s"] < silence.start_s:
            before[str(record["node"])] = record
        else:
            during.append(record)
    selections = sorted([*before.values(), *during], key=lambda record: record["time_s"])
    return [
        f"At {time(record)} vehicle {record['node']} took slot {record['slot']}, {subchannels(record)}, every "
        f"{record['rri_ms']} ms for {record['counter']} packets."
        for record in selections[-12:]
        if record["rri_ms"]
    ], drops
