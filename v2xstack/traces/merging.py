"""One order for the events that come from compiled code as tables, and from Python as records."""

from collections.abc import Sequence

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.event_tables import EventTable
from v2xstack.core.events import Record


def places_of(tables: Sequence[EventTable], records: Sequence[Record]) -> list[Array]:
    """Where the rows of each table go, and last the records. The slot that ends at a time comes first at that time."""
    if not tables:
        return [np.arange(len(records))]
    order = np.argsort(np.concatenate([table.turns for table in tables]), kind="stable")
    times_s = np.concatenate([table.columns["time_s"].numbers() for table in tables])[order]
    of_records = times_s.searchsorted([record["time_s"] for record in records], "right") + np.arange(len(records))
    is_row = np.ones(order.size + len(records), bool)
    is_row[of_records] = False
    of_rows = np.empty(order.size, np.intp)
    of_rows[order] = np.flatnonzero(is_row)
    return [*np.split(of_rows, np.cumsum([table.turns.size for table in tables])[:-1]), of_records]
