"""Packets and links as columns of whole numbers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.errors import InputFileError
from v2xstack.traces.arrays import Coded
from v2xstack.traces.recording import Recording
from v2xstack.traces.viewing.names import Names
from v2xstack.viewer.excerpt import FLAGS, LEVELS, OUTCOMES, TRUTHS, packet_keys, rows_of
from v2xstack.viewer.packing import Table

_OF_PACKETS = ("flow", "slot", "generated_s", "subchannel", "copy", "copies")
_OF_SENDERS = ("width", "rri_ms", "reserves", "receivers", "received", "lost_interference")
_TEXTS = ("flow", "sender", "outcome", "interferer")
_OF_LINKS = ("sender", "outcome", "interferer", *TRUTHS, *LEVELS)


class ColumnReader:
    """Reads from `from_s` until `to_s`, which it brings forward when it has too many rows."""

    def __init__(self, trace: Recording, ids: Names, flows: Names, from_s: float, to_s: float) -> None:
        self._trace, self._ids, self._flows, self._from_s, self.to_s = trace, ids, flows, from_s, to_s
        self._packets: list[Table] = []
        self._links: list[Table] = []

    def read_packets(self, most: float) -> None:
        for batch in self._batches("packet_sent", _OF_SENDERS, None, most):
            packets = self._packets_of(batch, self._keys(batch, "node"), np.arange(batch["time_s"].size))
            self._packets.append(packets | {name: self._whole(batch, name) for name in _OF_SENDERS})

    def read_links(self, nodes: list[str] | None, most: float) -> None:
        """They also tell of the packets of senders that were not recorded."""
        for batch in self._batches("link", _OF_LINKS, nodes, most):
            keys, outcomes = self._keys(batch, "sender"), Names({name: code for code, name in enumerate(OUTCOMES)})
            flags = outcomes.indices(batch["outcome"], missing=len(OUTCOMES))
            self._check(flags < len(OUTCOMES), batch, "outcome")
            flags = (flags + sum(batch[name] * FLAGS[name] for name in TRUTHS)).astype(np.uint8)
            links = {"key": keys, "flags": flags, "node": self._nodes(batch, "node")}
            links["interferer"] = self._ids.indices(batch["interferer"])
            for name, steps in LEVELS.items():
                links[name] = np.nan_to_num(np.rint(batch[name].astype(float) * steps)).astype(np.int32)
            self._links.append(links)
            self._packets.append(self._packets_of(batch, keys, np.flatnonzero(np.diff(keys, prepend=-1))))

    def packets(self) -> Table:
        """Each once, and as `packet_sent` has it if that was read first."""
        packets = _joined(self._packets, ("key", "flow", "waited", "subchannel", "copy", "copies", *_OF_SENDERS))
        return rows_of(packets, np.unique(packets["key"], return_index=True)[1])

    def links(self) -> Table:
        return _joined(self._links, ("key", "flags", "node", "interferer", *LEVELS))

    def _batches(self, event: str, fields: tuple[str, ...], nodes: list[str] | None, most: float) -> Iterator[Any]:
        if not self._trace.has(event):
            return
        count, fields = 0, (*_OF_PACKETS, *fields)
        batch: Any
        for batch in self._trace.batches(event, fields, nodes=nodes, from_s=self._from_s, to_s=self.to_s):
            for field in fields:
                if isinstance(batch[field], Coded) != (field in _TEXTS):
                    raise InputFileError(f"{self._trace.path}: a {event} record has an impossible {field}")
            yield batch
            count += batch["time_s"].size
            # The batch's last slot may go on in the next.
            if count > most and (whole_s := batch["time_s"][batch["time_s"] < batch["time_s"][-1]]).size:
                self.to_s = float(whole_s[-1])
                return

    def _packets_of(self, batch: Any, keys: Array, rows: Array) -> Table:
        generated = batch["generated_s"] / self._trace.header["slot_s"]
        self._check(np.isfinite(generated), batch, "generated_s")
        packets = {name: self._whole(batch, name) for name in ("subchannel", "copy", "copies")}
        packets |= {"key": keys, "flow": self._flows.indices(batch["flow"], missing=0)}
        packets["waited"] = batch["slot"] - np.rint(generated).astype(np.int64)
        return rows_of(packets, rows) | dict.fromkeys(_OF_SENDERS, np.zeros(rows.size, np.int64))

    def _keys(self, batch: Any, sender: str) -> Array:
        slots = self._whole(batch, "slot")
        self._check(np.abs((slots + 1) * self._trace.header["slot_s"] - batch["time_s"]) < 1e-6, batch, "slot")
        return packet_keys(self._nodes(batch, sender), slots)

    def _nodes(self, batch: Any, field: str) -> Array:
        nodes = self._ids.indices(batch[field])
        self._check(nodes >= 0, batch, field)
        return nodes

    def _whole(self, batch: Any, field: str) -> Array:
        self._check((batch[field] >= 0) & (batch[field] < math.inf), batch, field)
        column: Array = batch[field].astype(np.int64, copy=False)
        return column

    def _check(self, is_sound: Array, batch: Any, field: str) -> None:
        if not is_sound.all():
            where = f"{self._trace.path}: a record at t = {batch['time_s'][np.argmin(is_sound)]:g} s"
            raise InputFileError(f"{where} has no {field}, or an impossible one")


def _joined(parts: list[Table], names: tuple[str, ...]) -> Table:
    """It empties the parts as it goes, so that no column is held twice."""
    return {name: np.concatenate([part.pop(name) for part in parts] or [np.zeros(0, np.int64)]) for name in names}
