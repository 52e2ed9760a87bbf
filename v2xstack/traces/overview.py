"""A trace as the table that a notebook shows."""

import collections
import itertools

from v2xstack.core.events import Record
from v2xstack.traces.recording import Recording

_MOST_EVENTS = 200_000  # showing a variable must not take minutes


def overview(trace: Recording) -> tuple[list[Record], str]:
    """A row for each kind of event, and a caption."""
    rows: dict[str, Record] = {}
    nodes, count = collections.defaultdict(set), 0
    for record in itertools.islice(trace, _MOST_EVENTS):
        event, time_s, count = record["event"], record["time_s"], count + 1
        if event not in rows:
            rows[event] = {"event": event, "count": 0, "nodes": 0, "first_s": time_s}
        nodes[event].add(record["node"])
        rows[event].update(count=rows[event]["count"] + 1, nodes=len(nodes[event]), last_s=time_s)
    scope = f"its first {count:,} events; stats() counts all" if count == _MOST_EVENTS else f"{count:,} events"
    return list(rows.values()), f"{trace.path}: {scope}."
