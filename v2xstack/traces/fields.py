"""What the readers of a trace need its records to hold."""

from collections.abc import Callable
from typing import Any

from v2xstack.core.events import Record

Check = Callable[[Any], bool]
LARGEST = 1e15
NUMBERS, NODE_IDS = (int, float), (int, str, type(None))
_MOST_SUBCHANNELS = 1000


def _number(value: Any) -> bool:
    return type(value) in NUMBERS and abs(value) < LARGEST


def _count(value: Any) -> bool:
    return type(value) is int and 0 <= value < LARGEST


def _text(value: Any) -> bool:
    return isinstance(value, str)


def _node(value: Any) -> bool:
    return isinstance(value, int | str)


def _truth(value: Any) -> bool:
    return isinstance(value, bool)


def _texts(value: Any) -> bool:
    return isinstance(value, list) and all(map(_text, value))


def _optional(check: Check) -> Check:
    return lambda value: value is None or check(value)


def _fields(check: Check, names: str) -> dict[str, Check]:
    return dict.fromkeys(names.split(), check)


_NEEDED: dict[str, dict[str, Check]] = {
    "header": {
        "recorded_events": _texts,
        "recorded_nodes": _optional(_texts),
        "recorded_from_s": _number,
        "recorded_to_s": _optional(_number),
        "slot_s": lambda value: _number(value) and 1e-6 <= value <= 1,
        "subchannels": lambda value: _count(value) and 0 < value <= _MOST_SUBCHANNELS,
        "settings": lambda value: isinstance(value, dict) and _optional(_number)(value.get("warmup_s")),
    },
    "end": {"warmup_s": _number},
    "node_moved": _fields(_number, "x_m y_m vx_mps vy_mps"),
    "rri_decided": _fields(_text, "policy trigger")
    | _fields(_number, "rri_ms asked_rri_ms neighbours")
    | _fields(_optional(_number), "previous_rri_ms local_aoi_ms cbr")
    | {"reason": _optional(_text)},
    "resource_selected": _fields(_count, "slot subchannel width candidates resources threshold_steps")
    | _fields(_optional(_number), "rri_ms counter")
    | {"selector": _text, "trigger": _text, "threshold_dbm": _number},
    "resource_kept": {"counter": _count},
    "resource_replaced": _fields(_count, "old_slot slot subchannel") | {"cause": _text},
    "candidates_narrowed": _fields(_count, "candidates removed preferred"),
    "conflict_indicated": _fields(_count, "slot subchannel"),
    "feedback": _fields(_count, "packet copy copies slot cancelled")
    | _fields(_text, "mode answer")
    | {"is_success": _truth},
    "packet_dropped": {"receivers": _count, "cause": _text},
    "packet_sent": _fields(_count, "slot subchannel width lost_interference"),
    "link": _fields(_count, "slot copy copies")
    | _fields(_number, "generated_s distance_m")
    | {"sender": _node, "outcome": _text, "already_delivered": _truth},
    "range_entered": {"sender": _node},
    "range_left": {"sender": _node},
}
# Checked where they are present: format version 1 lacks most.
_OPTIONAL = _fields(_text, "flow mac receiver cause")
_OPTIONAL |= _fields(_optional(_number), "power_dbm mcs shared_bytes") | {"since_s": _number, "measured": _truth}
_OF_LOSSES = _fields(_number, "power_dbm sinr_db")
_OF_INTERFERENCE = _OF_LOSSES | {"interferer": _node, "interferer_dbm": _number, "interferer_overlaps": _truth}


def fault(record: Record) -> str | None:
    """The first field that is missing or impossible, in words."""
    needed = _NEEDED.get(record["event"], {}) | {name: check for name, check in _OPTIONAL.items() if name in record}
    if record["event"] == "link" and record.get("overruled"):
        needed |= _OF_LOSSES | {"interferer": _optional(_node)}
    elif record["event"] == "link" and record.get("outcome") not in ("received", "half_duplex"):
        needed |= _OF_INTERFERENCE if record.get("outcome") == "interference" else _OF_LOSSES
    what = "the header" if record["event"] == "header" else f"this {record['event']} record"
    for name, check in needed.items():
        if name not in record:
            return f"{what} lacks {name}"
        if not check(record[name]):
            return f"{what} has an impossible {name}, {record[name]!r:.60}"
    return None


def is_placed(record: Record) -> bool:
    """Whether it has a time and a node."""
    time_s = record.get("time_s", "")
    return type(time_s) in NUMBERS and -LARGEST < time_s < LARGEST and isinstance(record.get("node", ()), NODE_IDS)
