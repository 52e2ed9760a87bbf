"""A slow, plain model of the medium and the metrics: one packet, one receiver and one slot at a time.

It shares no code with the product. It is told who sent what and when, and works out the rest from the
formulas in docs/model.md and docs/metrics.md.
"""

import collections
import itertools
import math

from oracle_metrics import RANGE_M, Flow
from oracle_radio import NOISE_MW, linear, path_gain, power_in

BUSY_MW = linear(-94)


class Flowing(str):
    members = None  # of its destination


class Oracle:
    """`vehicles` are (x, y, vx, vy, spans), `radios` are `Radio`s, and `sent` are `Sent` packets.

    `diary` has, in their order, the other things that happened, as (slot, what, node, detail):
    "moved" to new positions; "switched" on or not, which holds once that is "applied"; "generated", "dropped" or
    "abandoned" a packet of a flow; and "looked" at its neighbours. A `Flowing` names a packet's flow.
    """

    def __init__(self, vehicles, radios, decoder, sent, diary, slots, psfch=None):
        self.vehicles, self.radios, self.decoder, self.psfch = vehicles, radios, decoder, psfch
        self.links, self.sensed, self.receptions, self.views, self.distances_m = {}, {}, [], [], set()
        names = {"bsm", *(detail for _, what, _, detail in diary if what == "generated")}
        self.flows = {name: Flow(self.position) for name in names}
        self.on_road, self.off, self.present, self.slots = [], set(), [], slots
        packets, entries = collections.defaultdict(list), collections.defaultdict(list)
        for packet in sent:
            packets[packet.slot].append(packet)
        for slot, *entry in diary:
            entries[slot].append(entry)
        for slot in range(slots + 1):
            self.read_diary(slot, entries[slot])
            if slot < slots:
                self.run_slot(slot, packets[slot])

    def position(self, node, slot):
        x, y, vx, vy, _ = self.vehicles[node]
        return x + vx * slot / 1000, y + vy * slot / 1000

    def read_diary(self, slot, entries):
        is_due = has_new_audience = False
        if self.psfch:  # the occasion of the last slot ends after the update, and before all else
            moves = [place for place, entry in enumerate(entries) if entry[0] == "moved"]
            after = (
                len(list(itertools.takewhile(lambda e: e[0] == "abandoned", entries[moves[0] + 1 :]))) if moves else 0
            )
            entries.insert(moves[0] + 1 + after if moves else 0, ("heard", None, None))
        for what, node, detail in entries:
            # What a leaving node abandons is missed by those who were in range before the update.
            is_newcomer = what in ("generated", "dropped", "looked") and node not in self.present
            if what == "applied" or is_newcomer or (is_due and what != "abandoned"):
                self.update(slot)
                is_due = False
            if what == "moved":
                now_s, is_due = slot / 1000 + 1e-9, True
                self.on_road = [n for n, each in enumerate(self.vehicles) if any(a <= now_s < b for a, b in each[4])]
            elif what == "switched":
                self.off = self.off - {node} if detail else self.off | {node}
            elif what == "heard" and slot < self.slots:
                self.psfch.resolve(self, slot - 1)
            elif what == "generated":
                has_new_audience |= self.flows[detail].admit(node, slot, getattr(detail, "members", None))
            elif what in ("dropped", "abandoned") and self.radios[node].is_measured:
                members = getattr(detail, "members", None)
                if what == "dropped":  # a packet that is dropped at once is noted as dropped first
                    has_new_audience |= self.flows[detail].admit(node, slot, members)
                self.flows[detail].drop(node, members)
            elif what == "looked":
                self.views.append((slot, node, self.neighbours(node, slot)))
        if is_due or has_new_audience:
            self.update(slot)

    def update(self, slot):
        self.updated = slot
        self.present = [node for node in self.on_road if node not in self.off]
        pairs = itertools.permutations(self.present, 2)
        distance_m = {(s, r): math.dist(self.position(s, slot), self.position(r, slot)) for s, r in pairs}
        self.gain = {pair: path_gain(d) for pair, d in distance_m.items()}
        self.distances_m |= set(distance_m.values())
        measured = {node for node in self.present if self.radios[node].is_measured}
        measured_m = {pair: d for pair, d in distance_m.items() if measured.issuperset(pair)}
        for flow in self.flows.values():
            flow.update(slot, self.present, measured, measured_m)
        for node in self.present:
            if self.radios[node].sends_bsms:
                self.flows["bsm"].enrol(node, slot)

    def neighbours(self, node, slot):
        """The age and the shared value of each. All drive straight, so a BSM carried forward tells the truth."""
        found = {}
        for (sender, receiver), link in self.flows["bsm"].links.items():
            if receiver == node and link.newest:
                self.distances_m.add(distance_m := math.dist(self.position(sender, slot), self.position(node, slot)))
                if distance_m < RANGE_M:
                    found[sender] = slot - link.newest.generated, link.newest.shared
        return found

    def run_slot(self, slot, packets):
        senders = [packet.node for packet in packets]
        assert len(set(senders)) == len(senders), "a node sent twice in one slot"
        assert set(senders) <= set(self.present), "a node sent while it was away or off"
        for flow in self.flows.values():
            flow.age(slot)
        for packet in packets:
            if self.radios[packet.node].is_measured:
                sums = self.flows[packet.flow].sums[packet.node]
                sums.update(transmissions=1, packets_sent=int(packet.copy == 0), energy=linear(packet.power_dbm) / 1000)
            self.flows[packet.flow].address(packet.node, packet.members or ())
        scis = collections.defaultdict(list)
        for receiver in self.present:
            for packet, (outcome, has_sci) in self.listen(receiver, slot, packets).items():
                scis[packet] += [receiver] * has_sci
                if packet.members is not None and receiver not in packet.members:
                    continue
                self.links[slot, packet.node, receiver] = packet.flow, outcome, has_sci
                if self.flows[packet.flow].count(packet, receiver, outcome):
                    self.receptions.append((receiver, packet))
        for packet in packets if self.psfch else ():
            self.psfch.note(self, packet, scis[packet])

    def listen(self, receiver, slot, packets):
        radio = self.radios[receiver]
        if radio.self_gain_db is None and any(packet.node == receiver for packet in packets):
            self.sensed[receiver, slot] = [math.inf] * 5
            return {packet: ("half_duplex", False) for packet in packets if packet.node != receiver}
        arriving_mw = {
            p: linear(p.power_dbm) * (linear(radio.self_gain_db) if p.node == receiver else self.gain[p.node, receiver])
            for p in packets
        }
        self.sensed[receiver, slot] = sensed_mw = [power_in([c], arriving_mw) if packets else 0 for c in range(5)]
        if radio.is_measured:
            sums = self.flows["bsm"].sums[receiver]
            sums["cells"] += 5
            sums["busy"] += sum(self.decoder.passes(mw + NOISE_MW, BUSY_MW) for mw in sensed_mw if mw)
        return self.decoder.outcomes(receiver, radio, arriving_mw)
