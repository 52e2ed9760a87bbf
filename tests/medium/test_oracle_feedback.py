"""Soft combining, destinations, HARQ feedback and conflict indications against the plain model."""

import collections
import functools
import random

import pytest
from helpers import AT_ONCE
from oracle_radio import Radio
from oracle_runs import Car, Scene, compare, compare_without_listening
from oracle_scenes import Relay, Talker, Tuner, receivers
from test_oracle_features import first_clear

from v2xmodels.apps import PeriodicBsm
from v2xstack import Mac, Stack

COUNT = 8
ALWAYS = ((0, 9),)


class Standing(Mac):
    """Keeps one resource for the whole run, whatever it is warned of."""

    def __init__(self, rri_ms, rival_dbm):
        self.rri_ms, self.rival_dbm = rri_ms, rival_dbm

    def start(self):
        if self.rival_dbm is not None:
            self.phy.exchange_conflicts(self.rival_dbm, lambda slot: None)

    def send(self, packet):
        place = self.phy.slot + int(self.rng.integers(1, 6)), int(self.rng.integers(4))
        self.phy.transmit(packet, *place, period_ms=self.rri_ms, count=1000)


def a_cast(rng, has_psfch):
    destination = rng.choice([None, rng.randrange(COUNT), *(rng.sample(range(COUNT), size) for size in (2, 3, 7))])
    feedback = rng.choice(["none", "nack", "nack", *["ack"] * 3 * (destination is not None)]) if has_psfch else "none"
    return {
        "destination": destination,
        "feedback": feedback,
        "range_m": rng.choice([None, 150]) if feedback == "nack" else None,
    }


def a_psfch(rng):
    choices = {
        "period": [1, 2, 4],
        "gap_slots": [2, 3],
        "shift_pairs": [1, 2, 6],
        "sinr_db": [3, 12],
        "most_sent": [16],
    }
    return {f"psfch_{name}": rng.choice(values) for name, values in choices.items()} | {"zone_m": rng.choice([5, 20])}


def talker(kind, rng, has_psfch, *arguments):
    (app := kind(rng.choice([15, 40]), False, *arguments)).casts = [
        a_cast(rng, has_psfch) for _ in range(rng.choice([1, 3]))
    ]
    return app


def scene(seed, *, combining, has_psfch):
    rng, cars = random.Random(seed), []
    for node in range(COUNT):
        spans = ALWAYS if has_psfch else rng.choice([ALWAYS, ALWAYS, ((0.1, 9),), ((0, 0.1), (0.2, 9))])
        motion = rng.uniform(0, 600), rng.uniform(0, 30), rng.choice([0, 30, -200]), 0, spans
        is_steady, (receiver, known) = node % 3 > 0, rng.choice(receivers(["full duplex", "sic", "own rule"]))
        app = PeriodicBsm(**a_cast(rng, has_psfch)) if is_steady else talker(Talker, rng, has_psfch)
        mac = {"listen_ms": 0, "stagger_ms": 10, "transmissions": rng.choice([1, 2, 3, 3])}
        flows = {"warning": talker(Relay, rng, has_psfch, 0.1)} if node % 2 else {}
        policy = Tuner(node, 20, False, False, holds=not is_steady)
        stack = Stack(policy, "random", app, mac, flows=flows, receiver=receiver)
        cars.append(Car(motion, stack, Radio(**known, sends_bsms=is_steady)))
    phy = {"combining": combining, "packet_subchannels": 2} | (a_psfch(rng) if has_psfch else {})
    return Scene(cars, seed, 350, 6.4, rng.choice([-6.0, 0.0]), phy=phy)


@pytest.mark.parametrize(
    ("seed", "combining", "has_psfch"),
    [
        (0, "chase", False),
        (20, "incremental", False),
        (40, "none", True),
        (60, "chase", True),
        (80, "incremental", True),
    ],
)
def test_casts_combining_and_feedback_equal_the_oracle(seed, combining, has_psfch):
    run, oracle = first_clear(functools.partial(scene, combining=combining, has_psfch=has_psfch), seed)
    compare(run, oracle)
    compare_without_listening(run)
    assert ({each["answer"] for each in run.feedback} >= {"ack", "nack", "silence"}) == has_psfch
    sent = {(each["node"], each["packet"], each["copy"]) for each in run.sent}
    for each in run.feedback:
        if not each["is_success"] and each["copy"] + 1 < each["copies"] and each["time_s"] < 0.3:
            assert (each["node"], each["packet"], each["copy"] + 1) in sent
    if combining != "none":
        run.scene = run.scene._replace(phy=run.scene.phy | {"combining": "none"})
        with pytest.raises(AssertionError):
            compare(run, run.oracle())


@pytest.mark.parametrize("seed", [0, 20])
def test_conflict_indications_equal_the_oracle(seed):
    def crowded(seed):
        rng, cars = random.Random(seed), []
        for _ in range(COUNT):
            rri_ms, motion = rng.choice([9, 10, 12, 15]), (rng.uniform(0, 500), 0, 0, 0, ALWAYS)
            app = PeriodicBsm(priority=rng.choice([4, 5]), **a_cast(rng, True))
            mac = Standing(rri_ms, rng.choice([None, -114, -114, -100]))
            cars.append(Car(motion, Stack(f"fixed:{rri_ms}", app=app, mac=mac, mac_settings=AT_ONCE), Radio()))
        return Scene(cars, seed, 500, phy={"packet_subchannels": 2} | a_psfch(rng))

    run, oracle = first_clear(crowded, seed)
    compare(run, oracle)
    assert len(collections.Counter(each["node"] for each in run.warnings)) > 1
