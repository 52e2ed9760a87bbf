"""How the vehicles that had a part in a silence came by their resources."""

import collections

from v2xstack.core.events import Record
from v2xstack.traces import words
from v2xstack.traces.biography import Biography
from v2xstack.traces.recording import Recording, flow_of
from v2xstack.traces.silence import Silence

_MOST_SELECTIONS = 12
_EVENTS = ("node_joined", "resource_selected", "packet_sent")


class Reservations:
    def __init__(self, trace: Recording, silence: Silence, involved: dict[str, list[Record]], sender: str) -> None:
        """`involved` has each vehicle's id, as text, with the losses that it had a part in."""
        self._involved, self._sender = involved, sender
        self.nodes = {node: Biography(node) for node in involved}
        self.sent_meanwhile = collections.Counter[str]()  # by the sender, by flow
        self._reserved: dict[str, list[Record]] = {node: [] for node in involved}
        # By vehicle and slot of a loss.
        self._sent: dict[tuple[str, int], Record] = {}
        self._alone: dict[tuple[str, int], Record] = {}
        slots = {loss["slot"] for loss in silence.losses}
        for record in trace.select(_EVENTS, involved, to_s=silence.end_s):
            node = str(record["node"])
            if record["event"] == "node_joined":
                self.nodes[node].add(record)
            elif record["event"] == "packet_sent":
                if record["slot"] in slots:
                    self._sent[node, record["slot"]] = record
                if node == sender and record["time_s"] > silence.start_s and not record.get("copy"):
                    self.sent_meanwhile[flow_of(record)] += 1
            elif record["rri_ms"]:
                is_before = record["slot"] * trace.header["slot_s"] < silence.start_s
                self._reserved[node] = [record] if is_before else [*self._reserved[node], record]
            elif record["slot"] in slots and record.get("trigger") != "dynamic":
                self._alone[node, record["slot"]] = record

    def flows_sent(self, node: str, losses: list[Record]) -> set[str]:
        """What a vehicle sent in the slots of these losses."""
        return {flow_of(sent) for loss in losses if (sent := self._sent.get((node, loss["slot"])))}

    def sentences(self) -> list[str]:
        """The selections that were in force at the losses, in time order."""
        used, repeats, sender = {}, collections.Counter[tuple[str, int]](), self._sender
        for node, losses in self._involved.items():
            for loss in losses:
                if selection := self._in_force(node, loss["slot"]):
                    used[selection["time_s"], node, selection["slot"]] = selection
                    rri_ms = (self._in_force(sender, loss["slot"]) or {}).get("rri_ms")
                    if node != sender and rri_ms and rri_ms == selection["rri_ms"]:
                        repeats[node, rri_ms] += 1
        sentences = [taking(record) for _, record in sorted(used.items())[-_MOST_SELECTIONS:]]
        sentences += [
            f"Vehicles {sender} and {node} had the same period of {rri_ms} ms, so their slots met again and again."
            for (node, rri_ms), count in repeats.items()
            if count > 1
        ]
        return sentences + [
            f"Vehicle {node} joined with the MAC {mac}, which recorded no choice of these slots."
            for node, losses in self._involved.items()
            if losses and (mac := self.nodes[node].own_mac) and not any(key[1] == node for key in used)
        ]

    def _in_force(self, node: str, slot: int) -> Record | None:
        if (node, slot) in self._alone or self._sent.get((node, slot), {}).get("rri_ms") == 0:
            return self._alone.get((node, slot))
        return next((each for each in reversed(self._reserved[node]) if each["slot"] <= slot), None)


def taking(record: Record) -> str:
    if not record["rri_ms"]:
        return words.own_resource(record)
    return (
        f"At {words.time(record)} vehicle {record['node']} took slot {record['slot']}, {words.subchannels(record)}, "
        f"every {record['rri_ms']} ms for {record['counter']} packets."
    )
