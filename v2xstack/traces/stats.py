"""A trace in numbers. PDR and AoI are worked out from its events alone, not taken from the run."""

import collections
from typing import Any

from v2xstack.core.events import NodeId, Record
from v2xstack.metrics.measures import ratio
from v2xstack.traces.links import LinkAge, is_delivery
from v2xstack.traces.recording import Recording, flow_of

_FOR_METRICS = ("link", "range_entered", "range_left", "packet_dropped", "node_left")
_METRICS = ("pdr", "aoi_ms", "peak_aoi_ms", "latency_ms")


def trace_stats(trace: Recording, from_s: float | None, flow: str) -> dict[str, Any]:
    """Counts over the whole trace. With every link event, also a flow's metrics from the warm-up or `from_s`."""
    header = trace.header
    is_filtered = header["recorded_nodes"] or header["recorded_from_s"] or header["recorded_to_s"] is not None
    metrics = None
    if trace.has(*_FOR_METRICS) and not is_filtered and (trace.has("feedback") or not _has_psfch(header)):
        metrics = _Metrics(_warmup_s(trace) if from_s is None else from_s)
    events, triggers, reasons, sent, drops = (collections.Counter[str]() for _ in range(5))
    nodes, flows, unmeasured, rri_sum_ms = set(), set(), set[NodeId](), 0
    for record in trace:
        event, node, its_flow = record["event"], record["node"], flow_of(record)
        events[event] += 1
        nodes.add(node)
        flows.add(its_flow)
        if metrics and (its_flow == flow or event == "node_left"):
            metrics.add(record)
        if event == "node_joined":
            (unmeasured.discard if record.get("measured", True) else unmeasured.add)(node)
        elif node in unmeasured:
            continue
        elif event == "rri_decided":
            rri_sum_ms += record["rri_ms"]
            triggers[record["trigger"]] += 1
            reasons[record["reason"] or "none given"] += 1
        elif event == "packet_sent" and not record.get("copy"):
            sent[its_flow] += 1
        elif event == "packet_dropped" and its_flow == flow:
            drops[record["cause"]] += 1
    trace.check_flow(flow, flows)
    return {
        "is_complete": trace.end is not None,
        "end_s": trace.last_time_s,
        "nodes": len(nodes),
        "events": dict(events.most_common()),
        "mean_decided_rri_ms": ratio(rri_sum_ms, triggers.total()),
        "triggers": dict(triggers.most_common()),
        "reasons": dict(reasons.most_common(10)),
        "flow": flow,
        "flows": dict(sent.most_common()),
        "drops": dict(drops.most_common()),
        "unmeasured": sorted(unmeasured, key=str),
        **(metrics.finish(trace.last_time_s) if metrics else dict.fromkeys(_METRICS)),
    }


def _has_psfch(header: Record) -> bool:
    phy = header["settings"].get("phy")
    return isinstance(phy, dict) and bool(phy.get("psfch_period"))


def _warmup_s(trace: Recording) -> float:
    """Without a set warm-up, the run's depends on where it ended, which takes a pass to find."""
    if trace.header["settings"].get("warmup_s") is not None:
        slot_us: int = round(trace.header["slot_s"] * 1e6)  # the run rounds its warm-up to a slot
        return round(float(trace.header["settings"]["warmup_s"]) * 1e6 / slot_us) * slot_us / 1e6
    collections.deque(trace, maxlen=0)
    return float(trace.end["warmup_s"]) if trace.end else 0.0


def _between(start_s: float, end_s: float) -> float:
    """A short number that lies in this silence and in neither of its neighbours."""
    middle_s = (start_s + end_s) / 2
    return next((at_s for digits in range(1, 9) if start_s < (at_s := round(middle_s, digits)) < end_s), middle_s)


def _so_far(link: Record) -> str:
    return "received" if link["already_delivered"] else str(link["outcome"])


class _Metrics:
    def __init__(self, from_s: float) -> None:
        self._from_s = from_s
        self._ages: dict[tuple[NodeId, NodeId], LinkAge] = collections.defaultdict(LinkAge)
        self._outcomes = collections.Counter[str]()
        self._unfinished: dict[tuple[NodeId, int], dict[NodeId, str]] = {}  # by packet, its outcomes so far
        self._longest: Record | None = None
        self._area = self._pair_s = self._peak_s = self._peaks = self._latency_s = self._deliveries = 0.0

    def add(self, record: Record) -> None:
        event, time_s = record["event"], record["time_s"]
        if event == "packet_dropped":
            if time_s > self._from_s or (time_s == self._from_s and not record.get("on_reception")):
                self._outcomes["dropped"] += record["receivers"]
        elif event == "feedback" and record["cancelled"]:
            outcomes = self._unfinished.pop((record["node"], record["packet"]), {})
            for receiver, outcome in outcomes.items() if time_s >= self._from_s else ():
                if self._ages[record["node"], receiver].born_s is not None:
                    self._outcomes[outcome] += 1
        elif event == "node_left":
            for pair in [pair for pair in self._ages if record["node"] in pair]:
                self._book(self._ages.pop(pair), time_s)
        elif event in ("link", "range_entered", "range_left"):
            age = self._ages[record["sender"], record["node"]]
            self._book(age, time_s)
            if event == "link" and age.born_s is not None and time_s > self._from_s:
                if is_delivery(record):
                    self._peak_s += (time_s - age.born_s) * age.was_heard_in_range
                    self._peaks += age.was_heard_in_range
                    self._latency_s += time_s - record["generated_s"]
                    self._deliveries += 1
                    self._note_silence(record, age.silent_since_s)
                if record["copy"] + 1 == record["copies"]:
                    self._outcomes[_so_far(record)] += 1
            if event == "link" and record["copies"] > 1 and "packet" in record:
                self._note_copy(record)
            age.apply(record)

    def finish(self, end_s: float) -> dict[str, Any]:
        for age in self._ages.values():
            self._book(age, end_s)
        return {
            "from_s": self._from_s,
            "pdr": ratio(self._outcomes["received"], self._outcomes.total()),
            "aoi_ms": ratio(1000 * self._area, self._pair_s),
            "peak_aoi_ms": ratio(1000 * self._peak_s, self._peaks),
            "latency_ms": ratio(1000 * self._latency_s, self._deliveries),
            "longest_silence": self._longest,
            "outcomes": dict(self._outcomes.most_common()),
        }

    def _note_copy(self, link: Record) -> None:
        """In case feedback ends its packet early."""
        packet = link["sender"], link["packet"]
        if link["copy"] + 1 < link["copies"]:
            self._unfinished.setdefault(packet, {})[link["node"]] = _so_far(link)
        else:
            self._unfinished.pop(packet, None)

    def _note_silence(self, reception: Record, since_s: float) -> None:
        length_ms = 1000 * (reception["time_s"] - since_s)
        if self._longest is None or length_ms > self._longest["length_ms"]:
            link = {"node": reception["node"], "sender": reception["sender"]}
            self._longest = link | {"at_s": _between(since_s, reception["time_s"]), "length_ms": length_ms}

    def _book(self, age: LinkAge, until_s: float) -> None:
        since_s = max(age.booked_s, self._from_s)
        if age.born_s is not None and until_s > since_s:
            self._area += ((since_s + until_s) / 2 - age.born_s) * (until_s - since_s)
            self._pair_s += until_s - since_s
