"""Scheme 1's sets and partial sensing against plain models that list every slot and subchannel."""

import itertools
import random
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import AT_ONCE, Holds, Pinned, line, record

from v2xmodels.macs.resource_sets import equal_to, overlapping
from v2xmodels.selectors import PartialSensing
from v2xstack import Stack


def cells(slot, subchannel, width, period, repeats):
    return {(slot + period * repeat, subchannel + part) for repeat in repeats for part in range(width)}


@pytest.mark.parametrize("seed", range(20))
def test_what_a_set_excludes_and_prefers_equals_the_plain_model(seed):
    rng = random.Random(seed)
    width, stride, own_period, counter = (
        rng.randint(1, 2),
        rng.randint(1, 2),
        rng.choice([0, 20, 30]),
        rng.randint(1, 6),
    )
    request = SimpleNamespace(first_slot=50, shape=(20, (5 - width) // stride + 1), width=width, stride=stride)
    request.rri_ms, request.counter = own_period, counter
    request.sensing = SimpleNamespace(phy=SimpleNamespace(logical_period=int))
    listed = []
    for period in rng.choices([0, 7, 20, 30, 50], k=6):
        listed.append(
            (rng.randrange(50) if period else rng.randrange(50, 150), rng.randrange(3), rng.randint(1, 3), period)
        )
    taken = [cells(*each, range(40)) for each in listed]
    excluded, preferred = overlapping(np.array(listed), request), equal_to(np.array(listed), request)
    for row, column in np.ndindex(request.shape):
        place = 50 + row, column * stride, width, own_period
        assert excluded[row, column] == any(cells(*place, range(counter)) & each for each in taken)
        assert preferred[row, column] == any(cells(*place, [0]) <= each for each in taken)


@pytest.mark.parametrize("seed", range(6))
def test_partial_sensing_knows_the_scis_of_the_plain_model(seed):
    """It selects once, in slot 300. The others are heard without loss, and processing takes 1 + 3 slots."""
    rng, known = random.Random(seed), []
    count, contiguous, periods = rng.choice([4, 16]), rng.choice([0, 12, 31]), rng.choice([(100,), (20, 50), (20, 100)])

    class Telling(PartialSensing):
        def known_scis(self, request, blind_slots):
            known.append((request.first_slot, (scis := super().known_scis(request, blind_slots))["slot"].tolist()))
            return scis

    sim, (walker, *cars) = line(range(0, 93, 3), warmup_s=0)
    for car, offset in zip(cars, rng.sample(range(1, 51), len(cars)), strict=True):
        Stack(Holds(50), Pinned(offset), mac=AT_ONCE).install(car)
    selector = Telling(
        candidate_slots=count, contiguous_slots=contiguous, sensed_periods_ms=periods, reevaluation=False
    )
    Stack(Holds(100), selector, mac={"listen_ms": 300, "stagger_ms": 0}).install(walker)
    sent = record(sim, "packet_sent")
    sim.run(0.301)

    first, found = known[0]
    last = first - 4
    monitored = set(range(first - contiguous, last + 1))
    for candidate, period in itertools.product(range(first, first + count), periods):
        monitored.add(next(slot for slot in itertools.count(candidate - period, -period) if slot <= last))
    announcing = {each["slot"] for each in sent} & set(range(250, 299))  # processed, and reserving a slot to come
    assert sorted(slot for slot in found if slot >= 250) == sorted(monitored & announcing)
    assert set(found) <= monitored
    assert announcing - monitored
