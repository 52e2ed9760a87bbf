"""Nodes that join and leave use the links that are there."""

import numpy as np
import pytest
from helpers import Relay, Scripted, record

from v2xmodels.channels import WinnerB1
from v2xstack import Channel, Mobility, Packet, Positions, Simulation, Stack, V2xWarning
from v2xstack.medium.network import Network


class Cliff(WinnerB1):
    """Nothing arrives from beyond 600 m, so it does not matter which far pairs are linked."""

    def path_loss_db(self, links):
        return np.where(links.distance_m < 600, super().path_loss_db(links), np.inf)


def traffic(count, length_m):
    rng = np.random.default_rng(3)
    times_s = np.sort(rng.uniform(-16, 16, (count, 2)), axis=1)
    spans = [
        [(min(start, 1.5), end if end > 0.3 else 9)] if n % 9 else [(0, 0.7), (1.2, 9)]
        for n, (start, end) in enumerate(times_s)
    ]
    spans = [[(rng.uniform(0.1, 2), 9)] if own[0][0] > 0 and n % 3 else own for n, own in enumerate(spans)]
    return [(rng.uniform(0, length_m), 4 * (n % 6), rng.uniform(-30, 30), 0, own) for n, own in enumerate(spans)]


@pytest.mark.parametrize(("count", "length_m"), [(60, 700), (640, 20_000)])
def test_the_result_is_that_of_new_links_at_every_update(monkeypatch, count, length_m):
    rebuilds, relink = [], Network._relink
    monkeypatch.setattr(Network, "_relink", lambda *given: rebuilds.append(relink(*given)))

    def run():
        rebuilds.clear()
        sim = Simulation(warmup_s=0, channel=Cliff(shadowing_db=0 if count > 100 else 3), phy={"combining": "chase"})
        cars = sim.add_vehicles(Scripted(traffic(count, length_m)))
        Stack("fresh-rri", flows={"w": Relay()}, mac={"transmissions": 2}).install(cars)
        sim.schedule(0.5, lambda: cars[0].send(Packet(100, payload=1), "w"))
        links = record(sim, "link", nodes=cars[:3])
        result = sim.run(2.5)
        return result.scalars() | {"w": result.flow("w").received, "links": len(links)}, len(rebuilds)

    kept, few = run()
    monkeypatch.setattr(Network, "_are_links_stale", lambda _: True)
    rebuilt, many = run()
    assert kept == pytest.approx(rebuilt, rel=1e-6)
    assert few < 0.7 * many


def test_a_channel_with_no_loss_reaches_no_vacant_ue():
    class Flat(Channel):
        def path_loss_db(self, links):
            return 60 + 0 * np.log10(links.distance_m)

    sim = Simulation(warmup_s=0, channel=Flat())
    spans = [(0, 9)] * 10 + [(0, 0.5), (1, 9)]
    Stack().install(sim.add_vehicles(Scripted([(10 * min(n, 10), 0, 0, 0, [span]) for n, span in enumerate(spans)])))
    links = record(sim, "link", from_s=0.6, to_s=0.99)
    sim.run(1.5)
    assert {each["node"] for each in links} == set(range(10))


class Arrivals(Mobility):
    """A new car every half second, which stays."""

    def place(self, rng):
        self.count = self.told = 0
        return 0

    def move(self, time_s):
        self.count = 1 + int(time_s * 2 + 1e-9)
        return Positions(20.0 * np.arange(self.count))

    def newcomers(self):
        new, self.told = range(self.told, self.count), self.count
        return [f"car{number}" for number in new]


def test_vehicles_can_become_known_during_the_run():
    sim, seen = Simulation(warmup_s=0), []
    cars, units = sim.add_vehicles(Arrivals()), sim.add_roadside_units("fixed-positions:[5]")
    with pytest.warns(V2xWarning, match="no vehicle has appeared yet"):
        Stack("fixed:20").install(cars[::2])
    Stack().install(cars + units)
    sim.watch("all", senders=[*units] + cars)  # noqa: RUF005 - the sum is what is tested
    cars.each(lambda car: seen.append((car.id, sim.now_s, car.is_present)))
    sim.watch("to_unit", senders=cars, receivers=units)
    sim.watch("third", senders=["car2", "car9"])
    with pytest.warns(V2xWarning, match="no vehicle with the id 'car9' has appeared"):
        result = sim.run(2)
    assert seen == [(f"car{number}", number / 2, False) for number in range(4)]
    sent = {row["node"]: row["packets_sent"] for row in result.nodes}
    assert (result.vehicles, result.watched["third"].packets_sent) == (4, sent["car2"])
    assert result.watched["all"].attempts == result.attempts
    assert result.watched["to_unit"].attempts == sum(sent.values()) - sent[0] > 0


def test_a_model_may_have_parameters_named_like_the_optional_methods():
    model = Scripted([(0, 0, 0, 0, [(0, 9)])])
    vars(model).update(dict.fromkeys(("newcomers", "heights", "outlines_m", "close", "use_seed"), 3))
    with Simulation() as sim:
        Stack().install(sim.add_vehicles(model))
        assert sim.run(1).vehicles == 1
