"""What a trace tells of one node, up to some time."""

import collections
import math
from collections.abc import Iterable

from v2xstack.core.events import NodeId, Record
from v2xstack.traces import words
from v2xstack.traces.recording import Recording, flow_of

_STANDARD_MACS = ("semi-persistent", "SemiPersistentMac")


class Biography:
    """Counts, and the newest record of each kind."""

    def __init__(self, node: NodeId) -> None:
        self.node = node
        self.last: dict[str, Record] = {}  # by event, the newest last; but for packets with a resource of their own
        self.sent, self.alone = collections.Counter[str](), collections.Counter[str]()  # by flow
        self.last_alone: dict[str, Record] = {}
        self.drops = Drops()
        self.rescued = self.refused = self.heard_while_sending = 0
        self.successes = self.failures = self.warnings = 0
        self._own_slots: set[int] = set()  # the coming ones of those packets

    def add(self, record: Record) -> None:
        event = record["event"]
        if event == "resource_selected" and record.get("trigger") == "own_resource":
            self.alone[flow_of(record)] += 1
            self.last_alone[flow_of(record)] = record
            self._own_slots.add(record["slot"])
        elif event == "resource_replaced" and record["old_slot"] in self._own_slots:
            self._own_slots = self._own_slots - {record["old_slot"]} | {record["slot"]}
        else:
            self.last.pop(event, None)
            self.last[event] = record
        if event == "packet_sent":
            self.sent[flow_of(record)] += not record.get("copy")
            self._own_slots.discard(record["slot"])
        elif event == "packet_dropped":
            self.drops.add(record)
        elif event == "feedback":
            self.successes += record["is_success"]
            self.failures += not record["is_success"] and record["copy"] + 1 == record["copies"]
        elif event == "conflict_indicated":
            self.warnings += 1
        elif event == "link" and not record["already_delivered"]:
            is_received, is_overruled = record["outcome"] == "received", bool(record.get("overruled"))
            self.rescued += is_received and is_overruled
            self.refused += is_overruled and not is_received
            self.heard_while_sending += is_received and bool(record.get("while_sending"))

    def is_after(self, event: str, other: str) -> bool:
        order = list(self.last)
        return event in order and (other not in order or order.index(event) > order.index(other))

    @property
    def is_away(self) -> bool:
        return self.is_after("node_left", "node_joined")

    @property
    def is_measured(self) -> bool:
        return bool(self.last.get("node_joined", {}).get("measured", True))

    @property
    def own_mac(self) -> str | None:
        """The MAC that it joined with, unless that is the standard one or unknown."""
        mac = self.last.get("node_joined", {}).get("mac")
        return None if mac in _STANDARD_MACS else mac

    @property
    def own_receiver(self) -> str | None:
        receiver = self.last.get("node_joined", {}).get("receiver")
        return None if receiver == "half-duplex" else receiver


class Drops:
    """Those of one node, by flow and cause."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str], tuple[int, Record]] = {}

    def add(self, record: Record) -> None:
        key = flow_of(record), record["cause"]
        self._found[key] = self._found.get(key, (0, record))[0] + 1, record

    def sentences(self) -> list[str]:
        return [words.drops(count, last) for count, last in self._found.values()]


def biographies(
    trace: Recording, nodes: Iterable[NodeId], to_s: float | None, flow: str | None = None
) -> dict[str, Biography]:
    """By id, as text. With a `flow`, the packets of others are left out."""
    found = {str(node): Biography(node) for node in nodes}
    for record in trace.select(nodes=found, to_s=math.inf if to_s is None else to_s, flow=flow):
        if biography := found.get(str(record["node"])):
            biography.add(record)
    return found
