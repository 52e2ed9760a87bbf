"""The oracle's PSFCH, HARQ feedback and conflict indications, from docs/feedback.md. Every slot is in the pool."""

import collections
import math
from typing import Any, NamedTuple

from oracle_radio import NOISE_MW, linear

T3_SLOTS = 3


class Signal(NamedTuple):
    node: int
    resource: tuple  # the kind, subchannel, place among the occasion's slots, and index
    is_ack: bool
    rank: tuple  # the kind, and the priority


class Wish(NamedTuple):
    node: int
    resources: list
    rank: tuple
    packet: Any


class Psfch:
    """`rival_dbm` is None for a node without scheme 2. `sent` tells it who is going to send in a slot."""

    def __init__(self, phy, keys, rival_dbm, sent):
        self.period, self.gap, self.pairs = phy["psfch_period"], phy["psfch_gap_slots"], phy["psfch_shift_pairs"]
        self.needed, self.zone_m, self.keys, self.rival_dbm = (
            linear(phy["psfch_sinr_db"]),
            phy["zone_m"],
            keys,
            rival_dbm,
        )
        self.size, self.senders = (10 // self.period - 1) * self.pairs, {(each.slot, each.node) for each in sent}
        self.signals, self.wishes, self.claims = (collections.defaultdict(list) for _ in range(3))
        self.acks, self.concluded = collections.defaultdict(set), set()
        self.answers, self.warnings = [], []

    def mode(self, packet):
        return "nack" if len(packet.members or ()) > self.size else packet.feedback

    def note(self, oracle, packet, with_sci):
        assert (packet.node, packet.number) not in self.concluded, "a copy was sent after a success"
        if packet.feedback:
            self.answer(oracle, packet, [node for node in with_sci if node in (packet.members or with_sci)])
        reserved = packet.slot + packet.reserves_in
        occasions = [slot for slot in range(packet.slot + self.gap, reserved - T3_SLOTS + 1) if slot % self.period == 0]
        if occasions and any(each is not None for each in self.rival_dbm):
            elements = 120 * packet.width
            rsrp_mw = {node: linear(packet.power_dbm) * oracle.gain[packet.node, node] / elements for node in with_sci}
            self.claims[occasions[-1]].append((packet, reserved, rsrp_mw))

    def answer(self, oracle, packet, receivers):
        occasion = next(slot for slot in range(packet.slot + self.gap, 10**6) if slot % self.period == 0)
        rank, links = (0, packet.priority), oracle.flows[packet.flow].links

        def resource(member_id):
            index = (self.keys[packet.node] % 256 + member_id) % self.size
            return 0, packet.subchannel, packet.slot - occasion, index

        for node in receivers:
            has_it = packet.number in links[packet.node, node].delivered
            if self.mode(packet) == "ack":
                self.signals[occasion].append(Signal(node, resource(packet.members.index(node)), has_it, rank))
            elif not has_it and self.distance_m(oracle, packet.node, node) <= (packet.range_m or math.inf):
                self.signals[occasion].append(Signal(node, resource(0), False, rank))
        count = len(packet.members) if self.mode(packet) == "ack" else 1
        self.wishes[occasion].append(Wish(packet.node, list(map(resource, range(count))), rank, packet))

    def distance_m(self, oracle, sender, node):
        """To the centre of the nearest zone with the sender's id."""
        zone = [math.floor(each / self.zone_m) % 64 for each in oracle.position(sender, oracle.updated)]
        xs_m, ys_m = ([(index + 64 * lap + 0.5) * self.zone_m for lap in range(-3, 4)] for index in zone)
        return min(math.dist(oracle.position(node, oracle.updated), (x_m, y_m)) for x_m in xs_m for y_m in ys_m)

    def indicate(self, oracle, occasion):
        for packet, slot, rsrp_mw in self.claims[occasion]:
            if self.rival_dbm[packet.node] is None:
                continue
            rivals = [
                (other, its_mw)
                for other, at, its_mw in self.claims[occasion]
                if at == slot and self.yields(packet, other)
            ]
            resource = 1, packet.subchannel, slot % self.period, self.keys[packet.node] % 256 % self.pairs
            rank = 1, min(each.priority for each in [packet, *(other for other, _ in rivals)])
            for node in (node for node in rsrp_mw if self.rival_dbm[node] is not None):
                is_deaf = (slot, node) in self.senders and oracle.radios[node].self_gain_db is None
                is_disturbed = any(
                    its_mw.get(node, 0) > linear(self.rival_dbm[node]) and (is_for(packet, node) or is_for(other, node))
                    for other, its_mw in rivals
                )
                if is_disturbed or (is_deaf and is_for(packet, node)):
                    self.signals[occasion].append(Signal(node, resource, False, rank))
            self.wishes[occasion].append(Wish(packet.node, [resource], (1, packet.priority), packet))

    def yields(self, packet, other):
        overlap = set(range(packet.subchannel, packet.subchannel + packet.width)) & set(
            range(other.subchannel, other.subchannel + other.width)
        )
        own, its = ((each.priority, each.slot, self.keys[each.node]) for each in (packet, other))
        return other is not packet and overlap and (own > its or self.rival_dbm[other.node] is None)

    def resolve(self, oracle, occasion):
        self.indicate(oracle, occasion)
        wishes = [wish for wish in self.wishes[occasion] if wish.node in oracle.present]
        on_air = {}
        for node in oracle.present:
            own = sorted(
                (each for each in self.signals[occasion] if each.node == node), key=lambda s: (s.rank, s.resource[1])
            )
            best = min((wish.rank for wish in wishes if wish.node == node), default=(9,))
            has_turn = self.keys[node] // 2 ** (occasion // self.period % 31) % 2
            if own and (own[0].rank < best or (own[0].rank == best and has_turn)):
                assert len(own) <= 16, "this scene needs the rule for which answers a node leaves out"
                on_air[node] = own
        for wish in wishes:
            heard = ["deaf" if wish.node in on_air else self.hear(oracle, on_air, wish.node, r) for r in wish.resources]
            if wish.rank[0] == 0:
                self.conclude(oracle, occasion, wish.packet, heard)
            elif heard == ["nack"]:
                self.warnings.append((occasion + 1, wish.node, wish.packet.slot + wish.packet.reserves_in))

    def hear(self, oracle, on_air, node, resource):
        power_mw = collections.Counter()
        for other, signals in on_air.items():
            for signal in signals:
                kind = "others" if signal.resource != resource else "ack" if signal.is_ack else "nack"
                power_mw[kind] += linear(oracle.radios[other].power_dbm) / len(signals) * oracle.gain[other, node]
        strongest = max(("nack", "ack"), key=power_mw.__getitem__)
        floor_mw = NOISE_MW / 10 + linear(-30) * power_mw["others"]
        return strongest if oracle.decoder.passes(power_mw[strongest] / floor_mw, self.needed) else "silence"

    def conclude(self, oracle, occasion, packet, heard):
        name, mode = (packet.node, packet.number), self.mode(packet)
        if mode == "ack":
            self.acks[name] |= {member for member, each in zip(packet.members, heard, strict=True) if each == "ack"}
        is_success = (
            self.acks[name] >= (set(packet.members) - {packet.node} or {packet.node})
            if mode == "ack"
            else heard != ["nack"]
        )
        answer = (
            "ack"
            if is_success and mode == "ack"
            else next(e for e in ("deaf", "nack", "silence") if e in [*heard, "silence"])
        )
        if cancelled := is_success * (packet.copies - packet.copy - 1):
            self.concluded.add(name)
            oracle.flows[packet.flow].end_early(packet)
        self.answers.append((occasion + 1, *name, packet.copy, mode, answer, is_success, cancelled))


def is_for(packet, node):
    return packet.members is None or node in packet.members
