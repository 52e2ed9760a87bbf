"""The short cut for an app that gives the same packet again changes nothing."""

import pytest
from helpers import record

from v2xstack import App, Decision, Packet, RriPolicy, Simulation, Stack
from v2xstack.phy.transmission import Transmission


class Mostly(App):
    """The same packet every 50 ms, but for a few that are larger, late, missing or have a payload."""

    def __init__(self, just_in_time):
        self.just_in_time = just_in_time

    def generate(self, obs):
        usual = Packet(190, None, 5, self.just_in_time)
        return {0: Packet(400), 1: None, 2: usual._replace(payload=1)}.get(obs.rng.integers(30), usual)

    def interval_ms(self, obs):
        return 50 if obs.rng.random() < 0.95 else 37


class Settles(Mostly):
    calls = 0

    def generate(self, obs):
        self.calls += 1
        obs.record(calls=self.calls)
        return Packet(190)

    def interval_ms(self, obs):
        return 50

    def is_steady(self, rri_ms):
        return self.calls > 35


class Sharing(RriPolicy):
    def select(self, obs):
        return Decision(50, power_dbm=20, shared=obs.time_s, shared_bytes=2)


@pytest.mark.parametrize(
    ("parts", "phy"),
    [
        ({"mac": {"keep_probability": 0.5}}, {}),
        ({"app": Settles(False)}, {}),
        ({"selector": "nr-mode2", "mac": {"transmissions": 2}}, {"combining": "chase", "pool_bitmap": "11011"}),
        ({"rri": Sharing(), "app": Mostly(True)}, {"spacing_khz": 30, "bandwidth_mhz": 20}),
    ],
)
def test_it_equals_the_long_way_that_a_listener_forces(monkeypatch, parts, phy):
    renewed, renew = [], Transmission.renew
    monkeypatch.setattr(Transmission, "renew", lambda *given: renewed.append(renew(*given)))

    def run(*events):
        renewed.clear()
        sim = Simulation(warmup_s=0, phy=phy)
        cars = sim.add_vehicles("highway:density_per_km=12")
        Stack(**{"rri": "fixed:50", "app": Mostly(False)} | parts).install(cars)
        for turn, car in enumerate(cars[:20]):
            changes = [
                lambda car=car: setattr(car.phy, "power_dbm", 21),
                lambda car=car: car.send(Packet(100), "other"),
                lambda car=car: setattr(car, "app", Mostly(False)),
                lambda car=car: setattr(car.mac, "rri_policy", "fixed:100"),
                car.switch_off,
            ]
            sim.schedule(1 + turn * 0.013, changes[turn % 5])
        seen = record(sim, "packet_sent", "packet_dropped", "resource_selected", *events)
        result = sim.run(3)
        return (result.to_dict(complete=True), [each for each in seen if each["event"] not in events]), len(renewed)

    (short, many), (long, none) = run(), run("packet_generated")
    assert short == long
    assert (many > 300, none) == (True, 0)
