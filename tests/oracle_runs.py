"""Running a scene in the product, telling the oracle what was asked for, and comparing the two."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pytest
from helpers import Scripted, record
from oracle import Flowing, Oracle
from oracle_feedback import Psfch
from oracle_metrics import BIN_M, Watched, counts, metrics
from oracle_radio import Decoder, Radio, Sent, width_for

from v2xmodels.channels import WinnerB1
from v2xstack import Decision, ErrorModel, MacSettings, Simulation, Stack
from v2xstack.core.streams import stream_key
from v2xstack.metrics.distribution import DISTRIBUTIONS

FAR_M = 9000  # local links leave out what is beyond
BINS_END_M = 1500


class Car(NamedTuple):
    """`stack` and `radio` say the same, to the product and to the oracle."""

    motion: tuple
    stack: Stack
    radio: Radio


class Scene(NamedTuple):
    """`switches` are (slot, node, is_on), and `sends` are (slot, node, flow, packet)."""

    cars: list[Car]
    seed: int
    slots: int
    data_db: float = 6.4
    sci_db: float = 0.0
    exact: bool = True
    switches: Any = ()
    sends: Any = ()
    phy: Any = ()

    def threshold_db(self, mcs, width):
        return self.data_db + 0.7 * (mcs - 7) - 0.3 * (width - 2)


class Notes:
    """What the scene's own plugins asked for and saw. They write to `Notes.current`, since a stack copies them."""

    current = None

    def __init__(self):
        self.diary, self.views, self.receptions = [], [], []
        self.packets, self.decisions = {}, {}  # by (node, flow, slot), and by node and then slot

    def ask(self, node, flow, slot, packet):
        assert self.packets.setdefault((node, flow, slot), packet) is packet

    def decide(self, node, slot, decision):
        self.decisions.setdefault(node, {})[slot] = decision

    def look(self, node, obs):
        self.diary.append((slot := slot_at(obs.time_s), "looked", node, None))
        self.views.append((slot, node, {each.id: (each.age_ms, each.shared) for each in obs.neighbours}))

    def decision_at(self, node, slot):
        made = self.decisions.get(node, {})
        return made.get(max((at for at in made if at <= slot), default=None), Decision(0))


def slot_at(time_s):
    return round(time_s * 1000)


def watches(count):
    """Two that overlap, as {name: (senders, receivers)}."""
    nodes = range(count)
    return {"among": (nodes[::2], nodes[::2]), "across": ([n for n in nodes if n % 3], nodes[: count // 2 + 1])}


class Run:
    """Listening makes the medium run slot by slot; without it, the loop runs from event to event."""

    def __init__(self, scene, *, listens=True):
        self.scene, self.notes = scene, Notes()
        Notes.current = self.notes
        self.sim = sim = self._simulation()
        if listens:
            self.sent, self.links = record(sim, "packet_sent"), record(sim, "link")
            self.generated, self.dropped = record(sim, "packet_generated"), record(sim, "packet_dropped")
            self.feedback, self.warnings = record(sim, "feedback"), record(sim, "conflict_indicated")
            sim.subscribe(self._note, events=["packet_generated", "packet_dropped"])
        for slot, node, flow, packet in scene.sends:
            self.notes.ask(node, flow, slot, packet)
            sim.schedule(slot / 1000, functools.partial(sim.nodes[node].send, packet, flow))
        for slot, node, is_on in scene.switches:
            sim.schedule(slot / 1000, functools.partial(self._switch, slot, node, is_on))
        self.result = sim.run(scene.slots / 1000)
        self.sensed_mw = {}
        for node in (node for node in sim.nodes if node.is_present):
            self.notes.look(node.id, obs := node.observe())
            self.sensed_mw[node.id] = obs.sensing.power_mw

    def _simulation(self):
        scene, diary = self.scene, self.notes.diary

        class Thresholds(ErrorModel):
            def threshold_db(self, block):
                return scene.threshold_db(block.mcs, block.prbs // 10)

        class Noted(Scripted):
            def move(self, time_s):
                diary.append((slot_at(time_s), "moved", None, None))
                return super().move(time_s)

        sim = Simulation(
            scene.seed,
            warmup_s=0,
            phy={"sci_sinr_db": scene.sci_db, **dict(scene.phy)},
            channel=WinnerB1(shadowing_db=0),
            error_model=Thresholds(),
            metrics={"max_distance_m": BINS_END_M},
            medium={"exact": scene.exact},
        )
        for node, car in zip(sim.add_vehicles(Noted([car.motion for car in scene.cars])), scene.cars, strict=True):
            car.stack.install(node)
        for name, (senders, receivers) in watches(len(scene.cars)).items():
            sim.watch(name, senders=senders, receivers=receivers)
        return sim

    def _note(self, event):
        what = event["event"].removeprefix("packet_")
        what = "abandoned" if event.get("cause") in ("left", "switched_off") else what
        (flow := Flowing(event["flow"])).number = event["packet"]
        self.notes.diary.append((slot_at(event["time_s"]), what, event["node"], flow))

    def _asked_for(self, node, flow, generated):
        app = self.scene.cars[node].stack.app
        return self.notes.packets.get((node, flow, generated)) or app.generate(None)

    def _diary(self):
        """With each packet's destination. Those of a run of packets have that of the first."""
        made = {(each["node"], each["packet"]): slot_at(each["time_s"]) for each in self.generated}
        for _, _, node, flow in self.notes.diary:
            if isinstance(flow, Flowing):
                flow.members = members_of(self._asked_for(node, flow, made.get((node, flow.number))))
        return self.notes.diary

    def _switch(self, slot, node, is_on):
        self.notes.diary.append((slot, "switched", node, is_on))
        (self.sim.nodes[node].switch_on if is_on else self.sim.nodes[node].switch_off)()
        self.sim.schedule(slot / 1000, lambda: self.notes.diary.append((slot, "applied", None, None)))

    def packets(self):
        """When and where each went is the product's word. All else follows from what was asked for."""
        return [self._as_asked(event) for event in self.sent]

    def _as_asked(self, event):
        node, flow, generated = event["node"], event["flow"], slot_at(event["generated_s"])
        car, is_bsm, is_reserved = self.scene.cars[node], flow == "bsm", event["rri_ms"] > 0
        packet = self._asked_for(node, flow, generated)
        decision = Decision(0)
        if is_bsm or is_reserved:
            decision = self.notes.decision_at(node, generated if is_bsm else event["slot"])
        power_dbm = next(dbm for dbm in (packet.power_dbm, decision.power_dbm, car.radio.power_dbm) if dbm is not None)
        mcs, size_bytes = packet.mcs or decision.mcs or 7, packet.size_bytes + is_bsm * decision.shared_bytes
        assert (event["power_dbm"], event["mcs"], event["size_bytes"]) == (power_dbm, mcs, size_bytes)
        # The standard MAC may put an irregular packet on a resource that it chose for a larger one.
        may_be_wider = isinstance(car.stack.mac, MacSettings) and (node, flow, generated) in self.notes.packets
        width = dict(self.scene.phy).get("packet_subchannels") or width_for(size_bytes, mcs)
        assert width in (range(1, event["width"] + 1) if may_be_wider else [event["width"]])
        place = (event[name] for name in ("copy", "copies", "subchannel", "width"))
        content = power_dbm, mcs, size_bytes, packet.payload, decision.shared if is_bsm else None
        has_acks = packet.destination is not None and "psfch_period" in dict(self.scene.phy)
        feedback = {None: "ack" if has_acks else None, "none": None}.get(packet.feedback, packet.feedback)
        cast = members_of(packet), feedback, packet.range_m, packet.priority, event["rri_ms"] * event["reserves"]
        return Sent(event["slot"], node, flow, event["packet"], generated, *place, *content, *cast)

    def oracle(self, *, radios=None, packets=None, diary=None):
        """The arguments tell it otherwise than it was."""
        scene, cars = self.scene, self.scene.cars
        told, phy = (packets or self.packets(), diary or self._diary(), scene.slots), dict(scene.phy)
        decoder = Decoder(scene.threshold_db, scene.sci_db, phy.get("combining", "none"))
        keys = [stream_key(scene.seed, "node", node) for node in range(len(cars))]
        rival_dbm = [getattr(car.stack.mac, "rival_dbm", None) for car in cars]
        psfch = Psfch(phy, keys, rival_dbm, told[0]) if "psfch_period" in phy else None
        return Oracle([car.motion for car in cars], radios or [car.radio for car in cars], decoder, *told, psfch)


def members_of(packet):
    destination = packet.destination
    return destination if destination is None or isinstance(destination, tuple) else (destination,)


def has_close_call(oracle):
    """The product works in single precision, so it may round an SINR or a distance to the other side of a limit."""
    off_edge_m = (abs(d - BIN_M * round(d / BIN_M)) for d in oracle.distances_m if 1 < d < BINS_END_M + 1)
    return oracle.decoder.closest_call < 1e-4 or any(0 < off_m < 3e-4 for off_m in off_edge_m)


def compare(run, oracle):
    compare_links(run, oracle)
    for name, flow in oracle.flows.items():
        compare_flow(run.result.flow(name), flow)
    compare_knowledge(run, oracle)
    if oracle.psfch:
        compare_feedback(run, oracle.psfch)


def compare_feedback(run, psfch):
    names = ("node", "packet", "copy", "mode", "answer", "is_success", "cancelled")
    assert sorted((slot_at(each["time_s"]), *map(each.get, names)) for each in run.feedback) == sorted(psfch.answers)
    # The oracle is not told who was going to send after the end.
    warnings = [(slot_at(each["time_s"]), each["node"], each["slot"]) for each in run.warnings]
    found, expected = (
        [each for each in sorted(some) if each[2] < run.scene.slots] for some in (warnings, psfch.warnings)
    )
    assert found == expected


def compare_links(run, oracle):
    is_far = [car.motion[0] > FAR_M for car in run.scene.cars]
    near = {key: value for key, value in oracle.links.items() if is_far[key[1]] == is_far[key[2]]}
    assert {(e["slot"], e["sender"], e["node"]): (e["flow"], e["outcome"], e["sci_decoded"]) for e in run.links} == near


def compare_flow(result, flow):
    nodes = range(len(result.nodes))
    compare_links_among(result, Watched(flow, nodes, nodes))
    for name, ends in watches(len(nodes)).items():
        compare_links_among(result.watched[name], Watched(flow, *ends))


def compare_links_among(result, flow):
    by_sender = [(row, flow.sums[row["node"]]) for row in result.nodes]
    for values, sums in ((result.scalars(), flow.total), *by_sender):
        expected = metrics(sums)
        assert values["tracking_error_m"] == pytest.approx(expected.pop("tracking_error_m"), abs=3e-3)
        assert {name: values[name] for name in expected} == pytest.approx(expected)
    for row in result.pdr_by_distance:
        sums = flow.by_distance[row["from_m"]]
        assert {name: row[name] for name in counts(sums)} == counts(sums)
        assert (row["pair_time_s"], row["deliveries"]) == (sums["slots"] / 1000, sums["deliveries"])
        for name in ("aoi_ms", "latency_ms"):
            assert row[name] == pytest.approx(metrics(sums)[name])
    if ages_ms := flow.values_ms["aoi_ms"]:
        assert result.aoi_p95_ms == pytest.approx(np.percentile(ages_ms, 95, method="inverted_cdf"), abs=0.5001)
        assert result.age_over_limit == pytest.approx(np.mean(np.array(ages_ms) > 200))
        assert result.silent_share == pytest.approx(flow.total["silent"] / len(ages_ms))
    for metric in DISTRIBUTIONS:
        if values_ms := flow.values_ms[metric]:
            limits_ms = np.arange(2048)
            below = np.searchsorted(np.sort(values_ms), limits_ms, side="right") / len(values_ms)
            np.testing.assert_allclose(result.distribution(metric).cdf(limits_ms), below, atol=1e-12)
        else:
            assert result.distribution(metric).weight == 0


def compare_knowledge(run, oracle):
    """What the nodes sensed, whom they took for neighbours, and what their apps were given."""
    assert list(run.sensed_mw) == oracle.present
    for node, sensed_mw in run.sensed_mw.items():
        window = range(run.scene.slots - 100, run.scene.slots)
        slots = range(
            max([window.start, *(slot + 1 for slot in window if (node, slot) not in oracle.sensed)]), window.stop
        )
        # Senders 20 km away, which local links leave out, add less than 1e-14 mW.
        np.testing.assert_allclose(sensed_mw, [oracle.sensed[node, slot] for slot in slots], rtol=1e-4, atol=1e-14)
    assert run.notes.views == oracle.views
    apps = [{"bsm": car.stack.app} | car.stack.flows for car in run.scene.cars]
    assert sorted(run.notes.receptions) == sorted(
        (p.slot + 1, node, p.node, p.flow, p.generated, p.size_bytes, p.payload)
        for node, p in oracle.receptions
        if getattr(apps[node].get(p.flow), "notes_receptions", False)
    )


def compare_without_listening(run):
    quiet = Run(run.scene, listens=False)
    assert quiet.result == run.result
    assert (quiet.notes.views, quiet.notes.receptions) == (run.notes.views, run.notes.receptions)
