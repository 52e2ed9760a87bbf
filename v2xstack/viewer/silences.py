"""The longest silences of all links at once, by the rules of traces/silence.py."""

import bisect
import collections
import heapq
import math
from collections.abc import Sequence

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.events import Record
from v2xstack.viewer.excerpt import FLAGS, OUTCOME_BITS, OUTCOMES, Excerpt, is_loss, packet_keys, rows_of, senders_of
from v2xstack.viewer.packing import Table

_MOST_LISTED = 30  # of each flow and main cause
_CAUSES = (*OUTCOMES, "refused")
_HEARD, _ENTERED, _LEFT, _UNDER_WAY = range(4)


class WorstSilences:
    """Each link's longest, for the worst links of each flow and main cause."""

    def __init__(self, excerpt: Excerpt) -> None:
        self._excerpt = excerpt
        self._ranges, self._drops = collections.defaultdict(list), collections.defaultdict(list)
        for event in excerpt.events_named("range_entered", "range_left"):
            self._ranges[event["node"], event["flow"]].append(event)
        for event in excerpt.events_named("packet_dropped"):
            self._drops[event["node"], event["flow"]].append(event["time_s"])
        self._heaps: dict[tuple[int, str], list[tuple[int, int, int, int, Record]]] = collections.defaultdict(list)

    def add(self, node: int, links: Table) -> None:
        """All link events at one receiver."""
        flows, is_in_range = self._excerpt.packets["flow"][links["packet"]], links["flags"] & FLAGS["in_range"] > 0
        for flow in range(len(self._excerpt.flows)):
            counted = rows_of({name: links[name] for name in ("key", "flags")}, is_in_range & (flows == flow))
            lost = rows_of(counted, is_loss(counted["flags"]))
            for sender, start_s, end_s, is_open in self._longest(counted, self._ranges[node, flow]):
                silence: Record = {"node": node, "sender": sender, "flow": flow, "start_s": start_s, "end_s": end_s}
                silence |= {"is_open": is_open} | self._main_cause(silence, lost)
                heap = self._heaps[flow, silence["cause"]]
                entry = round(1e6 * (end_s - start_s)), -node, -sender, -flow, silence
                (heapq.heappush if len(heap) < _MOST_LISTED else heapq.heappushpop)(heap, entry)

    def listed(self) -> list[Record]:
        """The longest first."""
        return [entry[-1] for entry in sorted((entry for heap in self._heaps.values() for entry in heap), reverse=True)]

    def _longest(self, links: Table, ranges: Sequence[Record]) -> list[tuple[int, float, float, bool]]:
        """Each sender's: its start and end, and whether it reaches beyond the excerpt."""
        senders, times_s, starts_s, kinds = self._marks(links, ranges)
        is_last = np.diff(senders, append=-1) != 0
        ends_s = np.where(is_last, self._excerpt.to_s, np.roll(times_s, -1))
        rows = np.flatnonzero((kinds != _LEFT) & (is_last | (np.roll(kinds, -1) != _ENTERED)) & (ends_s > starts_s))
        rows = rows[np.lexsort((starts_s[rows] - ends_s[rows], senders[rows]))]
        rows = rows[np.diff(senders[rows], prepend=-1) != 0]
        columns = senders[rows].astype(int), starts_s[rows], ends_s[rows], (is_last | (kinds == _UNDER_WAY))[rows]
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _marks(self, links: Table, ranges: Sequence[Record]) -> Array:
        """What begins or ends a silence, as (sender, time, start of the silence after it, kind) by sender and time."""
        heard = links["key"][links["flags"] & (OUTCOME_BITS | FLAGS["already_delivered"]) == 0]
        firsts = links["key"][np.diff(senders_of(links["key"]), prepend=-1) != 0]
        heard_s, told_s = self._excerpt.sent_s(heard), {each["sender"]: each["time_s"] for each in reversed(ranges)}
        # A pair that came into range before the excerpt starts shows itself by a packet.
        others = [
            (sender, -math.inf, self._excerpt.from_s, _UNDER_WAY)
            for sender, first_s in zip(senders_of(firsts).tolist(), self._excerpt.sent_s(firsts).tolist(), strict=True)
            if first_s <= told_s.get(sender, math.inf)
        ]
        for each in ranges:
            kind = _ENTERED if each["event"] == "range_entered" else _LEFT
            others.append((each["sender"], each["time_s"], each["since_s"], kind))
        receptions = senders_of(heard), heard_s, heard_s, np.full(heard.size, _HEARD)
        marks = np.hstack([np.array(receptions), np.reshape(others, (-1, 4)).T])
        return marks[:, np.lexsort((marks[1], marks[0]))]

    def _main_cause(self, silence: Record, lost: Table) -> Record:
        """And the time of its middle loss."""
        sender, span_s = silence["sender"], (silence["start_s"], silence["end_s"])
        slots = np.rint(np.multiply(span_s, 1e6 / self._excerpt.slot_us)).astype(np.int64)
        lost = rows_of(lost, np.arange(*np.searchsorted(lost["key"], packet_keys(np.array(sender), slots))))
        causes = np.where(lost["flags"] & FLAGS["overruled"], _CAUSES.index("refused"), lost["flags"] & OUTCOME_BITS)
        main = np.bincount(causes, minlength=1).argmax()
        cause, times_s = _CAUSES[main], self._excerpt.sent_s(lost["key"][causes == main]).tolist()
        drops_s = self._drops[sender, silence["flow"]]
        drops_s = drops_s[bisect.bisect(drops_s, span_s[0]) : bisect.bisect(drops_s, span_s[1])]
        if len(drops_s) > len(times_s):
            cause, times_s = "dropped", drops_s
        elif not times_s:
            cause, times_s = "nothing_sent", [sum(span_s) / 2]
        return {"cause": cause, "at_s": times_s[(len(times_s) - 1) // 2]}
