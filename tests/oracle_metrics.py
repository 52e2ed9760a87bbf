"""The oracle's metrics of one flow, from docs/metrics.md. A slot is a millisecond."""

import collections
import itertools
import math

RANGE_M, BIN_M = 300, 25
CAUSES = ("half_duplex", "too_weak", "interference", "dropped")


class Link:
    """What a receiver has of one sender's flow."""

    def __init__(self):
        self.heard, self.newest, self.delivered, self.so_far = -math.inf, None, set(), {}


class Flow:
    """`sums` are by sender, and all else by pair. `position(node, slot)` is the true one."""

    def __init__(self, position):
        self.position, self.senders, self.links, self.entered = position, set(), {}, {}
        self.sums, self.pair_sums, self.bin_sums = (collections.defaultdict(collections.Counter) for _ in range(3))
        self.values_ms = collections.defaultdict(list)
        self.addressed, self.broadcasters, self.selective, self.hidden = set(), set(), set(), set()

    def update(self, slot, present, measured, measured_m):
        """`measured_m` has the distance of each pair of `measured` nodes."""
        self.measured, self.measured_m = measured, measured_m
        self.senders &= set(present)
        self.broadcasters, self.selective = self.broadcasters & set(present), self.selective & set(present)
        self.addressed = {pair for pair in self.addressed if set(pair) <= set(present)}
        self.hidden = {pair for pair in measured_m if pair[0] in self.selective} - self.addressed
        self.present = present
        self.links = {(s, r): self.links.get((s, r)) or Link() for s in present for r in present if s != r}
        self.entered = {pair: self.entered.get(pair, slot) for pair in self.in_range(self.senders)}

    def in_range(self, senders):
        near = [pair for pair, distance_m in self.measured_m.items() if pair[0] in senders and distance_m < RANGE_M]
        return [pair for pair in near if pair not in self.hidden]

    def address(self, sender, members):
        """Returns whether any is new."""
        new = {(sender, member) for member in members if member in self.present} - self.addressed
        self.addressed |= new
        return bool(new)

    def admit(self, sender, slot, members):
        """Until a node broadcasts, only the links to its destinations count. Returns whether that takes an update."""
        was_selective, has_more = sender in self.selective, False
        if members is None:
            self.broadcasters.add(sender)
            self.selective.discard(sender)
        elif sender not in self.broadcasters:
            self.selective.add(sender)
            has_more = self.address(sender, members)
        if sender in self.senders:
            return has_more or was_selective != (sender in self.selective)
        if sender in self.selective:
            self.hidden |= {pair for pair in self.measured_m if pair[0] == sender} - self.addressed
        self.enrol(sender, slot)
        return False

    def enrol(self, sender, slot):
        """A sender's links count from its first packet of this flow."""
        if sender not in self.senders:
            self.senders.add(sender)
            self.entered |= dict.fromkeys(self.in_range([sender]), slot)

    def is_silent(self, pair):
        return self.links[pair].heard < self.entered[pair] - 1000

    def born(self, pair):
        return self.entered[pair] if self.is_silent(pair) else self.links[pair].newest.generated

    def age(self, slot):
        for pair in self.entered:
            sums, born = self.pair_sums[pair], self.born(pair)
            self.values_ms[pair, "aoi_ms"].append(slot + 0.5 - born)
            self.in_bin(pair).update(slots=1, age=slot + 0.5 - born)
            sums["slots"] += 1
            sums["silent"] += self.is_silent(pair)
            sums["age"] += slot + 0.5 - born
            sums["error"] += math.dist(self.position(pair[0], slot + 0.5), self.position(pair[0], born))

    def count(self, packet, receiver, outcome):
        """Returns whether the receiver has the packet for the first time."""
        pair, now = (packet.node, receiver), packet.slot + 1
        link, sums = self.links[pair], self.pair_sums[pair]
        if is_new := outcome == "received" and packet.number not in link.delivered:
            link.delivered.add(packet.number)
            sums["heard"] += receiver in self.measured
            self.in_bin(pair).update(deliveries=1, latency=now - packet.generated)
            if pair in self.entered:
                sums.update(deliveries=1, latency=now - packet.generated, bits=8 * packet.size_bytes)
                self.values_ms[pair, "latency_ms"].append(now - packet.generated)
                if link.heard > self.entered[pair]:
                    sums.update(gaps=1, peak=now - self.born(pair), gap=now - link.heard)
                    self.values_ms[pair, "peak_aoi_ms"].append(now - self.born(pair))
                    self.values_ms[pair, "inter_reception_ms"].append(now - link.heard)
            link.heard = now
            if link.newest is None or packet.generated > link.newest.generated:
                link.newest = packet
        link.so_far[packet.number] = "received" if packet.number in link.delivered else outcome
        if packet.copy + 1 == packet.copies:
            self.attempt(pair, link.so_far[packet.number])
        return is_new

    def end_early(self, packet):
        for pair, link in self.links.items():
            if pair[0] == packet.node and packet.number in link.so_far:
                self.attempt(pair, link.so_far[packet.number])

    def attempt(self, pair, outcome):
        self.pair_sums[pair][outcome] += pair in self.entered
        self.in_bin(pair)[outcome] += 1

    def in_bin(self, pair):
        is_binned = pair in self.measured_m and pair not in self.hidden
        return self.bin_sums[pair, self.measured_m[pair] // BIN_M * BIN_M if is_binned else None]

    def drop(self, sender, members):
        self.sums[sender]["packets_dropped"] += 1
        for pair, distance_m in self.measured_m.items():
            if pair[0] == sender and members is None:
                self.attempt(pair, "dropped")
            elif pair[0] == sender and pair[1] in members:
                self.pair_sums[pair]["dropped"] += distance_m < RANGE_M
                self.bin_sums[pair, distance_m // BIN_M * BIN_M]["dropped"] += 1


class Watched:
    """The part of a flow that goes from some nodes to some nodes."""

    def __init__(self, flow, senders, receivers):
        self.sums, self.by_distance = (collections.defaultdict(collections.Counter) for _ in range(2))
        self.values_ms = collections.defaultdict(list)
        pairs = set(itertools.product(senders, receivers))
        for node in senders:
            self.sums[node] += flow.sums[node]
        for pair in pairs:
            self.sums[pair[0]].update({name: part for name, part in flow.pair_sums[pair].items() if name != "heard"})
            self.sums[pair[1]]["heard"] += flow.pair_sums[pair]["heard"]
        for (pair, from_m), sums in flow.bin_sums.items():
            self.by_distance[from_m].update(sums if pair in pairs else {})
        for (pair, metric), values_ms in flow.values_ms.items():
            self.values_ms[metric] += values_ms * (pair in pairs)
        self.total = sum(self.sums.values(), collections.Counter())


def counts(sums):
    return {"received": sums["received"], **{f"lost_{cause}": sums[cause] for cause in CAUSES}}


def metrics(sums):
    """By the names of a `Result`."""
    attempts = sum(counts(sums).values())
    ratios = {
        "pdr": (sums["received"], attempts),
        "aoi_ms": (sums["age"], sums["slots"]),
        "tracking_error_m": (sums["error"], sums["slots"]),
        "peak_aoi_ms": (sums["peak"], sums["gaps"]),
        "latency_ms": (sums["latency"], sums["deliveries"]),
        "inter_reception_ms": (sums["gap"], sums["gaps"]),
        "goodput_kbps": (sums["bits"], sums["slots"]),
        "transmissions_per_packet": (sums["transmissions"], sums["packets_sent"]),
        "cbr": (sums["busy"], sums["cells"]),
    }
    return {
        "attempts": attempts,
        "packets_heard": sums["heard"],
        "energy_mj": sums["energy"],
        **counts(sums),
        **{name: sums[name] for name in ("packets_sent", "packets_dropped", "transmissions")},
        **{name: part / whole if whole else None for name, (part, whole) in ratios.items()},
    }
