"""Running sums of a simulation, and their values at the times when statistics may start."""

from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array, grown
from v2xstack.core.boxing import boxed
from v2xstack.core.compiling import compiled
from v2xstack.medium import state
from v2xstack.medium.binning import EXACT_WATCHED_AGE_MS, NEVER_COARSE, bin_limits
from v2xstack.medium.engine import Flow, code
from v2xstack.medium.readings import Readings
from v2xstack.medium.settings import OUTCOMES
from v2xstack.medium.state import DROPPED, FIRST_SENDER_TOTAL, IN_RANGE, RECEIVES, SENDS, TOTALS, Counters
from v2xstack.medium.statistics.marks import Marks
from v2xstack.medium.timeline import Timeline

FIELDS = TOTALS.names or ()
_MOST_WATCHED_ROWS = 256  # of a watch's timeline, so that its memory does not grow with the run
_DISTANCE_COLUMNS = {name: column for column, name in enumerate(OUTCOMES)} | {
    "pair_slots": state.PAIR_SLOTS,
    "twice_age_area": state.TWICE_AGE_AREA,
    "deliveries": state.DELIVERIES,
    "latency": state.LATENCY_SLOTS,
}


class Watch(NamedTuple):
    """The pairs from some nodes to some nodes, each by its place among all. None is everyone, and a list may grow."""

    senders: list[int] | None = None
    receivers: list[int] | None = None


class Sums(NamedTuple):
    """Sums from the start of the run. Those of a window are a difference."""

    nodes: Array  # (node, FIELDS)
    rri_slots: Array
    by_distance: Array
    histograms: Array
    age_edges: Array

    def since(self, earlier: "Sums") -> "Sums":
        return Sums(*(now - grown(then, len(now)) for now, then in zip(self, earlier, strict=True)))

    def distance_sums(self) -> list[dict[str, int]]:
        """By name, for each bin."""
        return [{name: row[column] for name, column in _DISTANCE_COLUMNS.items()} for row in self.by_distance.tolist()]

    def counts_by_bin(self) -> dict[str, Array]:
        """Of the receptions, by the metric that is their mean."""
        latencies, peak_ages, gaps = self.histograms[[state.LATENCIES, state.PEAK_AGES, state.GAPS]]
        peak_ages[:1] = gaps[:1] = 0
        return {"peak_aoi_ms": peak_ages, "latency_ms": latencies, "inter_reception_ms": gaps}


class Reading(NamedTuple):
    """What one watch has measured of one flow."""

    sums: Sums  # since a mark
    members: Array  # the nodes at either end of its pairs
    age_limits: Array  # of the bins of its `age_edges`, in slots
    timeline: Array  # (row, FIELDS), from the start of the run
    updates_per_row: int


class _Account:
    """What one watch has collected."""

    def __init__(self, watch: Watch, nodes: int, updates: int, most_rows: int | None) -> None:
        self.watch, self.marks, self.timeline = watch, Marks(), Timeline(len(FIELDS), most_rows)
        self._room: Array = np.zeros((nodes, len(FIELDS)))
        self.nodes = self._room
        self.earlier: Array = np.zeros(len(FIELDS))  # what else belongs to the present update of the timeline
        self._members: Array = np.zeros((2, 0), bool)
        self._members_known = [0, 0]
        for _ in range(updates):
            self.timeline.add(np.zeros(len(FIELDS)))

    def add_nodes(self, count: int) -> None:
        size = len(self.nodes) + count
        if size > len(self._room):
            self._room = grown(self._room, max(size, len(self._room) * 5 // 4))
        self.nodes = self._room[:size]

    @property
    def members(self) -> Array:
        """(SENDS or RECEIVES, node)."""
        if self._members.shape[1] < len(self.nodes):
            self._members = grown(self._members, len(self.nodes), axis=1)
        for side, chosen in ((SENDS, self.watch.senders), (RECEIVES, self.watch.receivers)):
            self._members[side, slice(None) if chosen is None else chosen[self._members_known[side] :]] = True
            self._members_known[side] = len(chosen or ())
        return self._members


class RunningSums:
    """Collects one flow's counters at the end of each update, for all pairs and for each watch."""

    def __init__(self, medium: Readings, flow: Flow, since: "RunningSums | None" = None) -> None:
        """A flow that starts late is empty until then. It takes the nodes, updates and watches of an older one."""
        self._medium, self._flow = medium, flow
        self._ues: Array = since._ues if since else np.zeros(0, int)
        self._nodes_of_ues: Array = since._nodes_of_ues if since else np.zeros(0, int)
        nodes, updates = (len(since._accounts[0].nodes), since._accounts[0].timeline.updates) if since else (0, 0)
        self._accounts: list[_Account] = [_Account(Watch(), nodes, updates, most_rows=None)]
        if since:
            for account in since._accounts[1:]:
                self.add_watch(account.watch)
            flow.state.counters.members[:] = since._flow.state.counters.members

    def add_watch(self, watch: Watch) -> None:
        first = self._accounts[0]
        self._accounts.append(_Account(watch, len(first.nodes), first.timeline.updates, _MOST_WATCHED_ROWS))

    def add_nodes(self, count: int) -> None:
        for account in self._accounts:
            account.add_nodes(count)

    def open(self, ues: Array, nodes: Array) -> None:
        """Start an update in which these nodes are these UEs."""
        self._ues, self._nodes_of_ues = ues, nodes
        for watch, account in enumerate(self._accounts[1:], 1):
            self._flow.state.counters.members[watch][:, ues] = account.members[:, nodes]

    def close(self, ends_row: bool) -> None:
        nodes = [account.nodes for account in self._accounts]
        totals = self._collect(self._flow.box, self._flow.state.counters, nodes)
        for account, total in zip(self._accounts, totals, strict=True):
            account.earlier = np.zeros(len(FIELDS)) if ends_row else total
            if ends_row:
                account.timeline.add(total)

    def mark(self, first_counted_slot: int) -> None:
        """Allow statistics to start now, and forget the marks that are too early."""
        for account, (sums, _) in zip(self._accounts, self._snapshots(), strict=True):
            account.marks.forget_before(first_counted_slot)
            account.marks.add(self._medium.slot, sums)

    def count_drop(self, ue: int, is_member: Array | None = None) -> None:
        """Between two updates, it counts with the next, but is missed by those who were in range in the last.

        `is_member` has its destination, by UE.
        """
        medium, state = self._medium, self._flow.state
        if not state.is_measured[ue]:
            return
        if medium.is_open and is_member is None:
            state.counters.totals[0, ue]["packets_dropped"] += 1
            return
        row, lengths_m, members = medium.row_of(ue), medium.link_lengths_m(ue), state.counters.members
        receivers = state.links.receiver[row]
        for watch, account in enumerate(self._accounts):
            if watch and not members[watch, SENDS, ue]:
                continue
            counts = (state.is_measured[receivers] > 0) & (watch == 0 or members[watch, RECEIVES, receivers] > 0)
            is_in_range = state.links.flags[row] & IN_RANGE > 0
            if is_member is not None:
                counts, is_in_range = counts & is_member[receivers], lengths_m < state.constants.range_m
            for sums in (account.nodes[self._nodes_of_ues[self._ues == ue][0]], account.earlier):
                sums[FIELDS.index("packets_dropped")] += 1
                sums[FIELDS.index("dropped")] += np.count_nonzero(is_in_range[counts])
            binned_m = lengths_m[counts & (lengths_m < state.constants.max_distance_m)].astype(float)
            np.add.at(
                state.counters.by_distance[watch, :, DROPPED], (binned_m * state.constants.bins_per_m).astype(int), 1
            )

    def read(self, start_slot: int) -> list[Reading]:
        """For all pairs, and then for each watch."""
        readings = []
        for watch, (account, (sums, unfinished)) in enumerate(zip(self._accounts, self._snapshots(), strict=True)):
            if earlier := account.marks.at(start_slot):
                sums = sums.since(Sums(*earlier))
            exact_ages = EXACT_WATCHED_AGE_MS * self._medium.phy.slots_per_ms if watch else NEVER_COARSE
            timeline, limits = account.timeline, bin_limits(exact_ages, len(sums.age_edges))
            members = np.flatnonzero(account.members.any(axis=0))
            readings.append(Reading(sums, members, limits, timeline.rows(unfinished), timeline.updates_per_row))
        return readings

    def node_sums(self) -> Array:
        """(node, FIELDS) of all pairs, from the start of the run."""
        return self._snapshots()[0][0].nodes

    def _snapshots(self) -> list[tuple[Sums, Array | None]]:
        """Each watch's sums, and those of an unfinished update. It works on copies, so that looking changes nothing."""
        self._medium.catch_up()
        counters = Counters(*(array.copy() for array in self._flow.state.counters))
        nodes = [account.nodes.copy() for account in self._accounts]
        unfinished: list[Any] = [None] * len(nodes)
        if self._medium.is_open:
            unfinished = self._collect(boxed(self._flow.state._replace(counters=counters)), counters, nodes)
        tables = counters.rri_slots, counters.by_distance, counters.histograms
        sums = map(Sums, nodes, *tables, [counters.age_edges, *counters.watched_age_edges])
        return list(zip(sums, unfinished, strict=True))

    def _collect(self, box: Any, counters: Counters, nodes: list[Array]) -> list[Array]:
        """Add the update to each watch's `nodes`, and return its totals."""
        now, logical = self._medium.slot, self._medium.pool.logical
        code.close_counters(box, now, logical(now) - logical(self._medium.update_slot))
        per_ue = counters.totals.view(np.float64).reshape(*counters.totals.shape, len(FIELDS))
        totals = [account.earlier.copy() for account in self._accounts]
        for watch, total in enumerate(totals):
            if watch:
                sends = counters.members[watch, SENDS, :, None]
                per_ue[watch, :, FIRST_SENDER_TOTAL:] = per_ue[0, :, FIRST_SENDER_TOTAL:] * sends
            _add_rows(per_ue[watch], self._ues, self._nodes_of_ues, nodes[watch], total)
        return totals


@compiled
def _add_rows(per_ue: Array, ues: Array, nodes_of_ues: Array, per_node: Array, total: Array) -> None:
    for index, ue in enumerate(ues):
        sums, node_sums = per_ue[ue], per_node[nodes_of_ues[index]]
        for field in range(total.size):
            node_sums[field] += sums[field]
            total[field] += sums[field]
