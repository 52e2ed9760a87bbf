"""Seeded scenes with any choice of features, and the plugins that they use."""

import random

import numpy as np
from oracle_radio import Radio
from oracle_runs import Car, Notes, Scene, slot_at

from v2xmodels.apps import PeriodicBsm
from v2xmodels.receivers import FullDuplex, Sic
from v2xstack import App, Decision, Mac, Packet, Receiver, RriPolicy, Stack

FEATURES = (
    "flows", "formats", "shared", "full duplex", "sic", "own rule", "own macs", "queues", "switching", "bystanders",
)  # fmt: skip
SLOTS = 450
SIZES_BYTES = (30, 60, 150, 215)
POWERS_DBM = (23, 10.4, 10, 3, -0.3, -22)  # in each column of the emission mask, and at their edges
MCSS = (3, 7, 13, 20)
SPANS = [((0, 9),)] * 4 + [((0.1, 9),), ((0, 0.3),), ((0, 0.1), (0.2, 9))]


def one_of(rng, choices):
    return choices[rng.integers(len(choices))]


def a_decision(rng, rri_ms, formats, shares):
    radio = {"power_dbm": one_of(rng, (None, *POWERS_DBM)), "mcs": one_of(rng, (None, *MCSS))} if formats else {}
    shared = one_of(rng, (None, 0, "busy", (1, 2.5))) if shares else None
    shared_bytes = 0 if shared is None else one_of(rng, (1, 75))
    return Decision(rri_ms, counter=one_of(rng, (1, 3, 8)), shared=shared, shared_bytes=shared_bytes, **radio)


class Tuner(RriPolicy):
    """Decides at random; only once, if it `holds`."""

    def __init__(self, node, rri_ms, formats, shares, holds):
        self.node, self.options, self.holds, self.decision = node, (rri_ms, formats, shares), holds, None

    def select(self, obs):
        if not (self.holds and self.decision):
            self.decision = a_decision(obs.rng, *self.options)
        Notes.current.look(self.node, obs)
        Notes.current.decide(self.node, slot_at(obs.time_s), self.decision)
        return self.decision


class Delayer(Mac):
    """Sends each packet after a random time, so that BSMs overtake each other, and some find their slot taken."""

    def __init__(self, formats, shares):
        self.formats, self.shares = formats, shares

    def send(self, packet):
        phy, is_bsm = self.phy, packet.stamp.flow == "bsm"
        decision = a_decision(self.rng, 0, self.formats, self.shares) if is_bsm else Decision(0)
        if is_bsm:
            Notes.current.decide(phy.node, phy.slot, decision)
            Notes.current.look(phy.node, self.observe())
        options = {name: getattr(decision, name) for name in ("power_dbm", "mcs", "shared", "shared_bytes")}
        subchannel = int(self.rng.integers(6 - phy.width_of(packet, decision.mcs, decision.shared_bytes)))
        slot = phy.slot + int(self.rng.integers(25))
        phy.transmit(packet, slot, subchannel, copies=[(slot + 3, 0)] * int(self.rng.integers(2)), **options)


class Talker(App):
    """Sends any packet at any time, at most one in a slot."""

    casts = ()  # each a packet's destination and feedback

    def __init__(self, mean_ms, formats):
        self.mean_ms, self.formats = mean_ms, formats

    def start(self, port):
        self.port = port
        if self.mean_ms:
            port.set_timer(port.rng.exponential(self.mean_ms), self.talk)

    def talk(self):
        self.send(f"{self.port.node} at {self.port.time_s}")
        self.port.set_timer(1 + self.port.rng.exponential(self.mean_ms), self.talk)

    def send(self, payload):
        port, rng, slot = self.port, self.port.rng, slot_at(self.port.time_s)
        if (port.node, port.flow, slot) not in Notes.current.packets:
            radio = {"power_dbm": one_of(rng, (None, *POWERS_DBM)), "mcs": one_of(rng, (None, *MCSS))}
            fields = one_of(rng, SIZES_BYTES), one_of(rng, (None, None, 4, 30)), one_of(rng, (1, 5, 8))
            packet = Packet(*fields, payload=payload, **(radio if self.formats else {}))
            packet = packet._replace(**one_of(rng, self.casts)) if self.casts else packet
            Notes.current.ask(port.node, port.flow, slot, packet)
            port.send(packet)


class Relay(Talker):
    """Notes what it receives, and passes some of it on."""

    notes_receptions = True

    def __init__(self, mean_ms, formats, chance):
        super().__init__(mean_ms, formats)
        self.chance = chance

    def receive(self, reception):
        slot, sender, generated_s, size_bytes = slot_at(reception.time_s), *reception[1:]
        packet = reception.flow, slot_at(generated_s), size_bytes, reception.payload
        Notes.current.receptions.append((slot, self.port.node, sender, *packet))
        if self.port.rng.random() < self.chance:
            self.send(reception.payload)


class Capture(Receiver):
    """Locks on to the strongest packet, and needs 6 dB less for it. So it overrules the plain rule both ways."""

    def decode(self, arrivals):
        is_strongest = arrivals.power_mw == arrivals.power_mw.max(axis=0)
        return is_strongest & (arrivals.sinr_db >= 10 * np.log10(arrivals.required_sinr / 4))


def captures(packet, arriving_mw, sinr, required_sinr):
    return arriving_mw[packet] == max(arriving_mw.values()) and sinr >= required_sinr / 4


class FullDuplexSic(Sic):
    def self_gain_db(self):
        return -115


def receivers(features):
    """Each as the product and the oracle know it."""
    choices = [("half-duplex", {})]
    if "full duplex" in features:
        choices += [(FullDuplex(gain_db), {"self_gain_db": gain_db}) for gain_db in (-100, -125)]
    if "sic" in features:
        choices += [(Sic(residue), {"residue": residue}) for residue in (0, 0.02)]
    if {"sic", "full duplex"} <= set(features):
        choices += [(FullDuplexSic(0.001), {"self_gain_db": -115, "residue": 0.001})]
    return choices + [(Capture(), {"rule": captures})] * 2 * ("own rule" in features)


def parts(node, pick, features):
    """Of a stack that sends."""
    formats, shares, rri_ms = "formats" in features, "shared" in features, pick([3, 5, 20])
    settings = {"listen_ms": 0, "stagger_ms": 10}
    is_irregular = "queues" in features or ({"flows", "formats"} & set(features) and node % 3 == 0)
    chosen = {"app": Talker(pick([4, 15, 60]), formats) if is_irregular else PeriodicBsm(size_bytes=pick(SIZES_BYTES))}
    if "flows" in features:
        flows = {"warning": Relay(pick([0, 40, 200]), formats, 0.15), "map": Talker(pick([6, 150]), formats)}
        chosen["flows"] = dict(list(flows.items())[: pick([0, 1, 2, 2])])
    if node % 2 and ("own macs" in features or (node % 4 == 1 and (formats or shares))):
        macs = ["aloha:probability=0.2", "tdma", "tdma:frame_slots=4"] * ("own macs" in features)
        mac = pick(macs + [Delayer(formats, shares)] * (formats or shares))
        chosen |= {"rri": f"fixed:{rri_ms}", "mac": mac, "mac_settings": settings}
    else:
        scheduling = pick(["semi-persistent", "semi-persistent", "dynamic"])
        chosen["mac"] = settings | {"transmissions": pick([1, 1, 2]), "scheduling": scheduling}
        # Which decision an irregular BSM goes under depends on when the MAC books it.
        chosen["rri"] = Tuner(node, rri_ms, formats, shares, holds=is_irregular)
        chosen["selector"] = pick(["random", "energy-sps"])
    if "queues" in features and not isinstance(chosen["mac"], Delayer):
        chosen["queues"] = {flow: pick(["newest", "fifo:2", "lifo:3"]) for flow in ("bsm", *chosen.get("flows", ()))}
    return chosen


def car(node, rng, features):
    pick = rng.choice
    motion = rng.uniform(0, pick([60, 500])), rng.uniform(0, 30), pick([0, 30, -200]), pick([0, 7]), pick(SPANS)
    choices = receivers(features)
    receiver, known = choices[node % len(choices)]
    if "bystanders" in features and node in (1, 4):
        is_measured, chosen = node == 1, {"app": None, "flows": {"warning": Relay(0, False, 0)}}
    elif "bystanders" in features and node == 2:
        is_measured, chosen = False, {"app": Talker(2, False), "mac": "aloha:probability=0.3"}
    else:
        is_measured, chosen = not ("bystanders" in features and node == 5), parts(node, pick, features)
    sends_bsms, power_dbm = isinstance(chosen["app"], PeriodicBsm), pick([23, 26])
    stack = Stack(**chosen, receiver=receiver, power_dbm=power_dbm, measured=is_measured)
    return Car(motion, stack, Radio(power_dbm, **known, is_measured=is_measured, sends_bsms=sends_bsms))


def scene_with(features, seed, count=7):
    rng = random.Random(seed)
    cars, switches = [car(node, rng, features) for node in range(count)], []
    for node in rng.sample(range(count), 4) if "switching" in features else ():
        # Also at an update, and together with another node.
        off, on = sorted(rng.sample([0, 100, 137, 200, *rng.sample(range(1, SLOTS - 100), 3)], 2))
        switches += [(off, node, False), (on, node, True)][: rng.choice([1, 2, 2, 2])]
    return Scene(cars, seed, SLOTS, rng.choice([0.0, 6.4]), rng.choice([-6.0, 0.0]), switches=switches)
