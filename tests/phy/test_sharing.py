"""What BSMs carry for the neighbours."""

import pytest
from helpers import AT_ONCE, Holds, Pinned, line, pin, record
from scripted_apps import send_at

from v2xmodels.mobility import Highway
from v2xstack import Candidates, Decision, Mac, PluginError, RriPolicy, Simulation, Stack
from v2xstack.medium.medium import Medium


class Tells(RriPolicy):
    """Shares its id and the time in ms of each decision."""

    def __init__(self, counter=1, shared_bytes=4, rri_ms=100):
        self.counter, self.shared_bytes, self.rri_ms = counter, shared_bytes, rri_ms

    def select(self, obs):
        shared = obs.node, round(obs.time_s * 1000)
        return Decision(self.rri_ms, counter=self.counter, shared=shared, shared_bytes=self.shared_bytes)


class Announces(Pinned):
    def __init__(self, offset=10, shared="mine", shared_bytes=1):
        super().__init__(offset)
        self.shared, self.shared_bytes, self.seen = shared, shared_bytes, []

    def candidates(self, request):
        self.seen.append((request.shared, request.width, [n.shared for n in request.neighbours]))
        return Candidates(super().candidates(request), shared=self.shared, shared_bytes=self.shared_bytes)


def known(node):
    neighbours = node.observe().neighbours
    assert neighbours.shared == [n.shared for n in neighbours]
    return {n.id: n.shared for n in neighbours}


def test_a_value_shows_once_its_packet_has_arrived():
    sim, nodes = line([0, 50])
    pin(nodes[:1], [10], rri=Tells(counter=2))
    pin(nodes[1:], [20])
    for time_ms, expected in ((10, {}), (11, {0: (0, 0)}), (210, {0: (0, 0)}), (211, {0: (0, 200)})):
        sim.advance(time_ms / 1000)
        assert known(nodes[1]) == expected
    assert known(nodes[0]) == {1: None}


def test_a_receiver_that_missed_the_packet_keeps_the_old_value():
    sim, nodes = line([0, 50, -50])
    pin(nodes[:1], [10], rri=Tells())
    pin(nodes[1:], [10, 10], app=None)
    send_at(sim, nodes[1], 100, "deaf in slot 110", power_dbm=-40)
    sim.advance(0.15)
    assert (known(nodes[1]), known(nodes[2])) == ({0: (0, 0)}, {0: (0, 100)})


def test_a_bsm_that_shares_nothing_ends_the_value_and_a_warning_does_not():
    sim, nodes = line([0, 50])
    pin(nodes, [10, 20], rri=Tells())
    send_at(sim, nodes[0], 30, "x")
    sim.advance(0.09)
    assert known(nodes[1]) == {0: (0, 0)}
    nodes[0].mac.rri_policy = "fixed:100"
    sim.advance(0.15)
    assert known(nodes[1]) == {0: None}


@pytest.mark.parametrize(("shared_bytes", "width"), [(63, 2), (64, 3)])  # two subchannels hold 253 bytes
def test_it_costs_its_bytes(shared_bytes, width):
    sim, nodes = line([0])
    pin(nodes, [10], rri=Tells(shared_bytes=shared_bytes))
    sent = record(sim, "packet_sent")
    sim.advance(0.2)
    assert [(each["size_bytes"], each["width"]) for each in sent] == [(190 + shared_bytes, width)] * 2


def test_changing_the_object_later_tells_the_neighbours_nothing():
    class Keeps(RriPolicy):
        def select(self, obs):
            self.notes = ["sent"]
            return Decision(100, shared=self.notes, shared_bytes=4)

    sim, nodes = line([0, 50])
    pin(nodes, [10, 20], rri=Keeps())
    sim.schedule(0.005, lambda: nodes[0].mac.rri_policy.notes.append("secret"))
    sim.advance(0.3)
    assert known(nodes[1]) == {0: ["sent"]}


def test_on_a_busy_road_each_value_is_that_of_the_senders_newest_decoded_bsm():
    """Over 4096 values are made, so old ones are forgotten on the way. Vehicles are renumbered as they move."""
    sim = Simulation()
    nodes = sim.add_vehicles(Highway(density_per_km=30))
    Stack(rri=Tells(rri_ms=20)).install(nodes)
    for time_ms in (500, 2010):
        sim.advance(time_ms / 1000)
        views = [n for node in nodes for n in node.observe().neighbours]
        assert len(views) > 5 * len(nodes)
        assert [n.shared for n in views] == [(n.id, time_ms - n.age_ms) for n in views]


def test_sharing_stays_in_the_compiled_loop(monkeypatch):
    monkeypatch.delattr(Medium, "reported_packets")
    sim, nodes = line([0, 50])
    pin(nodes, [10, 20], rri=Tells(counter=10))
    sim.advance(1.5)
    assert known(nodes[1]) == {0: (0, 1000)}


def test_a_selector_reads_the_policys_value_and_the_neighbours_and_writes_its_own():
    sim, nodes = line([0, 50])
    Stack(rri=Tells(), selector=Announces(), mac=AT_ONCE).install(nodes[0])
    pin(nodes[1:], [20], rri=Tells())
    sim.advance(0.15)
    assert nodes[0].mac.selector.seen == [((0, 0), 2, []), ((0, 100), 2, [(1, 0)])]
    assert known(nodes[1]) == {0: "mine"}


def test_a_selector_whose_value_widens_the_bsm_is_asked_again():
    sim, nodes = line([0])
    Stack(rri=Holds(100), selector=Announces(shared_bytes=64), mac=AT_ONCE).install(nodes)
    sent = record(sim, "packet_sent")
    sim.advance(0.2)
    assert [width for _, width, _ in nodes[0].mac.selector.seen] == [2, 3]
    assert [(each["size_bytes"], each["width"]) for each in sent] == [(254, 3)] * 2


@pytest.mark.parametrize(("shared_bytes", "text"), [(0, "returned shared_bytes = 0"), (600, "made a BSM too large")])
def test_an_illegal_value_names_the_selector(shared_bytes, text):
    sim, nodes = line([0])
    Stack(selector=Announces(shared_bytes=shared_bytes)).install(nodes)
    with pytest.raises(PluginError, match=f"Announces' at vehicle 0, .* {text}"):
        sim.advance(0.3)


def test_a_mac_shares_too():
    class Counts(Mac):
        def start(self):
            self.slots = []

        def send(self, packet):
            self.slots.append(self.phy.slot)
            self.phy.transmit(packet, self.phy.slot + self.phy.node, shared=self.slots, shared_bytes=2)

    sim, nodes = line([0, 50])
    Stack(mac=Counts(), mac_settings=AT_ONCE).install(nodes)
    sim.advance(0.101)
    assert (known(nodes[0]), known(nodes[1])) == ({1: [0]}, {0: [0, 100]})
