"""Receptions in batches are those that come one by one."""

import pytest
from helpers import Scripted

from v2xmodels.apps import PeriodicBsm
from v2xstack import App, Packet, PluginError, SemiPersistentMac, Simulation, Stack


class Both(PeriodicBsm):
    def start(self, port):
        self.port = port
        self.single, self.batches = getattr(self, "single", []), getattr(self, "batches", [])

    def receive(self, reception):
        self.single.append(reception)

    def receive_batch(self, receptions):
        self.batches.append((self.port.time_s, receptions))


class OnlyBatches(App):
    def __init__(self):
        self.heard = []

    def receive_batch(self, receptions):
        self.heard += zip(receptions.senders, receptions.payloads, strict=True)


class DropsOdd(SemiPersistentMac):
    def receive(self, reception):
        if reception.sender % 2 == 0:
            super().receive(reception)


def test_batches_hold_each_reception_once_and_in_order():
    sim = Simulation()
    cars = sim.add_vehicles(Scripted([(30 * n, 0, 0, 0, [(n // 6 * 0.7, 0.7 if n == 5 else 9)]) for n in range(8)]))
    Stack("fixed:20", app=Both()).install(cars)
    Stack("fixed:20", app=Both(), mac=DropsOdd()).install(cars[0])
    sim.schedule(0.555, cars[1].switch_off)
    sim.schedule(1.09, lambda: setattr(cars[3], "app", Both()))
    sim.advance(1)
    replaced = cars[3].app
    sim.run(1.5)
    for app in (replaced, *(car.app for car in cars)):
        assert [each for _, batch in app.batches for each in batch] == app.single != []
    assert {each.sender for each in cars[0].app.single} == {2, 4, 6}
    times_s = [time_s for time_s, _ in cars[2].app.batches]
    assert times_s == pytest.approx(sorted([0.555, *(tick / 10 for tick in range(2, 16))]))
    batch = cars[2].app.batches[-1][1]
    columns = batch.time_s, batch.senders, batch.generated_s, batch.size_bytes
    assert list(zip(*columns, strict=True)) == [tuple(each) for each in batch]
    assert (list(batch[1:3]), batch[-1]) == (list(batch)[1:3], list(batch)[-1])


def test_any_flow_has_them_with_its_payloads_in_a_fleet_that_is_renumbered():
    sim = Simulation()
    cars = sim.add_vehicles(Scripted([(-400.0 * n, 0, 0, 0, [(0, 9)]) for n in range(520)]))
    sim.add_vehicles(Scripted([(10, 0, 0, 0, [(0, 9)])])).each(lambda car: Stack(app=None).install(car))
    Stack(app=None, flows={"news": OnlyBatches()}).install(cars)
    sim.schedule(0.2, lambda: sim.nodes[-1].send(Packet(100, payload=[1, 2]), "news"))
    sim.advance(0.4)
    assert [car.apps["news"].heard for car in cars[:3:2]] == [[(520, [1, 2])], []]


@pytest.mark.parametrize("method", ["receive", "receive_batch"])
def test_a_failure_names_the_app_and_its_vehicle(method):
    sim = Simulation()
    cars = sim.add_vehicles("fixed-positions:[0,50]")
    Stack().install(cars)
    Stack(app=type("Faulty", (PeriodicBsm,), {method: lambda self, given: 1 / 0})()).install(cars[1])
    with pytest.raises(PluginError, match=r"Faulty' failed at vehicle 1, t = 0\.\d+ s: ZeroDivisionError"):
        sim.advance(1)
