"""The part of a trace that a page shows."""

import attrs
import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.events import Record
from v2xstack.viewer.packing import Table

OUTCOMES = ("received", "interference", "half_duplex", "too_weak")
OUTCOME_BITS = 3
TRUTHS = ("already_delivered", "overruled", "while_sending", "in_range", "interferer_overlaps")
FLAGS = {name: 4 << index for index, name in enumerate((*TRUTHS, "has_levels"))}
# Steps per unit: a trace has these decimals.
LEVELS = {"distance_m": 10, "power_dbm": 100, "sinr_db": 100, "interferer_dbm": 100}
_SLOT_BITS = 40


@attrs.frozen
class Excerpt:
    """Nodes and flows are indices into `ids` and `flows`, and the first flow is that of the BSMs."""

    name: str
    header: Record
    scene: Record
    end: Record | None  # the trace's end record
    trace_to_s: float
    from_s: float
    to_s: float
    chosen_nodes: list[str] | None  # only their links are here
    ids: list[str]
    flows: list[str]
    # All but packets and links, each with its `order` and its words. Those still in force at `from_s` come first.
    events: list[Record]
    packets: Table  # by `key`: flow, subchannel, waited, copy, copies; the rest of `packet_sent`, or 0
    links: Table  # in time order: node, the packet's `key`, flags, interferer and the LEVELS
    knows_reservations: bool
    is_shortened: bool = False  # `to_s` is where the page was full

    @property
    def slot_us(self) -> int:
        return round(float(self.header["slot_s"]) * 1e6)

    def sent_s(self, keys: Array) -> Array:
        """When the slots of these packets end."""
        times_s: Array = (slots_of(keys) + 1) * self.slot_us / 1e6
        return times_s

    def until(self, to_s: float) -> "Excerpt":
        def early(table: Table) -> Table:
            return rows_of(table, self.sent_s(table["key"]) <= to_s)

        events = [event for event in self.events if event["time_s"] <= to_s]
        packets, links = early(self.packets), early(self.links)
        return attrs.evolve(self, to_s=to_s, events=events, packets=packets, links=links, is_shortened=True)

    def events_named(self, *names: str) -> list[Record]:
        return [event for event in self.events if event["event"] in names]


def packet_keys(senders: Array, slots: Array) -> Array:
    """A node sends one packet at a time. Keys sort by sender, then by slot."""
    keys: Array = senders.astype(np.int64) << _SLOT_BITS | slots
    return keys


def senders_of(keys: Array) -> Array:
    return keys >> _SLOT_BITS


def slots_of(keys: Array) -> Array:
    return keys & ((1 << _SLOT_BITS) - 1)


def rows_of(table: Table, rows: Array) -> Table:
    return {name: column[rows] for name, column in table.items()}


def is_loss(flags: Array) -> Array:
    lost: Array = (flags & OUTCOME_BITS > 0) & (flags & FLAGS["already_delivered"] == 0)
    return lost
