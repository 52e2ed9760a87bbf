"""The events besides packets and links, each with the fields that the page needs and with `explain`'s words."""

import collections
import math
from typing import Any

from v2xstack.core.events import EVENTS, Record, concerns
from v2xstack.traces import words
from v2xstack.traces.biography import Biography
from v2xstack.traces.explain import DECISIONS
from v2xstack.traces.links import in_range_since_s
from v2xstack.traces.recording import Recording, flow_of
from v2xstack.traces.reservations import taking
from v2xstack.traces.viewing.names import Names

_CANDIDATES = ("window_slot", "window_slots", "starts", "stride", "candidate_mask")
_COPIED = {
    "node_joined": (),
    "node_left": (),
    "node_moved": ("x_m", "y_m", "vx_mps", "vy_mps"),
    "rri_decided": ("policy", "rri_ms"),
    "resource_selected": ("selector", "trigger", "slot", "subchannel", "rri_ms", "candidates", "resources"),
    "resource_kept": (),
    "resource_replaced": (),
    "candidates_narrowed": (),
    "conflict_indicated": (),
    "feedback": ("slot", "cancelled"),
    "packet_dropped": ("cause",),
    "range_entered": (),
    "range_left": (),
}
# The newest reservation before the window may not have begun yet.
_KEPT_OF_A_KIND = 2


def read_events(
    trace: Recording, ids: Names, flows: Names, chosen: list[str] | None, from_s: float, to_s: float, most: float
) -> tuple[list[Record], float]:
    """Those of a window, after the decisions still in force at its start; and when there were too many, if ever.

    Range events are only those of the `chosen` nodes. It reads the trace to its end.
    """
    earlier: dict[Any, collections.deque[tuple[int, Record]]] = {}
    events, full_s, wanted = [], math.inf, set(chosen or ())
    for order, record in enumerate(trace.select(_COPIED)):
        if wanted and record["event"].startswith("range_") and not concerns(record, wanted):
            continue
        if record["time_s"] >= from_s:
            if record["time_s"] <= min(to_s, full_s):
                events.append(_worded(order, record, ids, flows))
                full_s = record["time_s"] if len(events) > most and record["time_s"] > from_s else math.inf
        elif EVENTS[record["event"]][0] == "decisions":
            kind = record["node"], record["event"], bool(record.get("rri_ms"))
            earlier.setdefault(kind, collections.deque(maxlen=_KEPT_OF_A_KIND)).append((order, record))
    in_force = sorted(each for kept in earlier.values() for each in kept)
    return [_worded(order, record, ids, flows) for order, record in in_force] + events, full_s


def _worded(order: int, record: Record, ids: Names, flows: Names) -> Record:
    name = record["event"]
    event = {"event": name, "time_s": record["time_s"], "order": order, "node": ids[str(record["node"])]}
    event |= {field: record[field] for field in _COPIED[name]}
    if name.startswith("range_"):
        event |= {"sender": ids[str(record["sender"])], "flow": flows[flow_of(record)]}
        event["since_s"] = in_range_since_s(record)
    elif name == "packet_dropped":
        event |= {"flow": flows[flow_of(record)], "why": words.why_dropped(record)}
        event["sentences"] = [words.drops(1, record)]
    elif name == "node_joined":
        event |= _joining(record)
    elif name == "node_left":
        event["departure"] = words.departure(record)
        event["sentences"] = [f"It {words.departure(record)} at {words.time(record)}."]
    elif name in DECISIONS:
        event["sentences"] = DECISIONS[name](record)
    if name == "resource_selected":
        event |= {field: record[field] for field in _CANDIDATES if field in record} | {"taking": taking(record)}
        event["sentences"] = [event["taking"]] if record["trigger"] == "own_resource" else event["sentences"]
    return event


def _joining(record: Record) -> Record:
    life = Biography(record["node"])
    life.add(record)
    models = [f"the MAC {life.own_mac}"] * bool(life.own_mac)
    models += [f"the receiver {life.own_receiver}"] * bool(life.own_receiver)
    sentence = f"It joined at {words.time(record)}{' with ' * bool(models)}{' and '.join(models)}."
    sentences = [sentence] * bool(models or record["time_s"]) + ["It is not measured."] * (not life.is_measured)
    return {
        "own_mac": life.own_mac,
        "own_receiver": life.own_receiver,
        "measured": life.is_measured,
        "sentences": sentences,
    }
