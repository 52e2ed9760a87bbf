"""The filters of a reader, for a record and for columns."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.errors import unknown_name
from v2xstack.core.event_tables import Column
from v2xstack.core.events import EVENTS, NodeId, Record, concerns, several
from v2xstack.radio.packet import BSM_FLOW

_OF_A_FLOW = frozenset(event for event, (level, _) in EVENTS.items() if level != "decisions")


class Choice(NamedTuple):
    """None is no filter. A node matches as `node` or as `sender`. A `flow` leaves out others' packets and links."""

    events: set[str] | None = None
    ids: set[str] | None = None
    from_s: float = -math.inf
    to_s: float = math.inf
    flow: str | None = None

    def passes(self, record: Record) -> bool:
        events, ids, from_s, to_s, flow = self
        return (
            (events is None or record["event"] in events)
            and from_s <= record["time_s"] <= to_s
            and (ids is None or concerns(record, ids))
            and (flow is None or flow_of(record) == flow or record["event"] not in _OF_A_FLOW)
        )

    def rows_of(self, columns: Mapping[str, Column]) -> Array:
        """Which pass all filters but that of the kind."""
        times_s, ids = columns["time_s"].values, self.ids
        is_chosen: Array = (self.from_s <= times_s) & (times_s <= self.to_s)
        if ids is not None:
            ends = [
                _where(columns[name], lambda node: str(node) in ids) for name in ("node", "sender") if name in columns
            ]
            is_chosen &= np.logical_or.reduce(ends)
        if self.flow is not None and "flow" in columns:
            is_other = _where(columns["flow"], lambda flow: flow != self.flow)
            is_chosen &= ~(is_other & _where(columns["event"], _OF_A_FLOW.__contains__))
        return is_chosen


def choice_of(
    events: Iterable[str] | None, nodes: Iterable[NodeId] | None, from_s: float, to_s: float, flow: str | None
) -> Choice:
    names = None if events is None else set(several(events))
    for name in (names or set()) - EVENTS.keys():
        raise unknown_name("event", name, EVENTS)
    return Choice(names, None if nodes is None else set(id_texts(nodes)), from_s, to_s, flow)


def id_texts(nodes: Iterable[NodeId]) -> list[str]:
    """Each once. A run's nodes stand for their ids, as they do in the filters of a recording."""
    return list(dict.fromkeys(str(getattr(node, "id", node)) for node in several(nodes)))


def flow_of(record: Record) -> str:
    """In format version 1, every packet is a BSM and names no flow."""
    return str(record.get("flow", BSM_FLOW))


def _where(column: Column, test: Callable[[Any], bool]) -> Array:
    column = column.coded()
    is_true: Array = np.array([*map(test, column.labels or ()), False])[column.values]
    return is_true if column.is_valid is None else is_true & column.is_valid
