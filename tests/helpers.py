"""Scripted models and short cuts that many tests share."""

from pathlib import Path

import numpy as np
import pytest

from v2xmodels.channels import WinnerB1
from v2xmodels.mobility import FixedPositions
from v2xstack import (
    App,
    Decision,
    MacSettings,
    Mobility,
    Packet,
    Positions,
    ResourceSelector,
    RriPolicy,
    Simulation,
    Stack,
)

ROOT = Path(__file__).parents[1]
# Scripts that run in a shrunken sweep, in tests/reports/test_figures.py.
STUDIES = ("platoon_age.py", "fleet_share.py", "age_ccdf.py", "warning_delay.py")
SHARED = ROOT.parent / "shared"
AT_ONCE = MacSettings(listen_ms=0, stagger_ms=0)


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the outside reference ../shared/{name} is not here")
    return SHARED / name


class Pinned(ResourceSelector):
    """Always the candidate `offset` slots after the selection, in one column."""

    def __init__(self, offset=1, column=0):
        self.offset, self.column = offset, column

    def candidates(self, request):
        allowed = np.zeros(request.shape, bool)
        allowed[self.offset - 1, self.column] = True
        return allowed


def at_once(**settings):
    return MacSettings(listen_ms=0, stagger_ms=0, **settings)


class Holds(RriPolicy):
    def __init__(self, rri_ms, counter=1000, keep_probability=None):
        self.decision = Decision(rri_ms, None, counter, keep_probability)

    def select(self, obs):
        return self.decision


class Timetable(App):
    """Packets at given times, as {ms: Packet}."""

    def __init__(self, packets):
        self.packets = packets

    def generate(self, obs):
        return self.packets.get(round(obs.time_s * 1000))

    def interval_ms(self, obs):
        return 1


class Relay(App):
    """Passes on what it has not seen before."""

    copies = 1

    def start(self, port):
        self.port, self.seen = port, set()

    def receive(self, reception):
        if reception.payload not in self.seen:
            self.seen.add(reception.payload)
            for _ in range(self.copies):
                self.port.send(Packet(100, delay_budget_ms=20, priority=1, payload=reception.payload))


class Scripted(Mobility):
    """Each vehicle is (x, y, vx, vy, spans), and is present during its (from_s, to_s) spans."""

    def __init__(self, vehicles):
        self.vehicles = vehicles

    def place(self, rng):
        return len(self.vehicles)

    def move(self, time_s):
        present = [i for i, v in enumerate(self.vehicles) if any(a <= time_s + 1e-9 < b for a, b in v[4])]
        x, y, vx, vy = np.array([self.vehicles[i][:4] for i in present], float).reshape(-1, 4).T
        return Positions(x + vx * time_s, y + vy * time_s, vx, vy, present)


def line(x_m, *, vx_mps=0.0, shadowing_db=0, **options):
    """A simulation of nodes on a line, without shadowing."""
    options.setdefault("channel", WinnerB1(shadowing_db=shadowing_db))
    sim = Simulation(**options)
    return sim, sim.add_vehicles(FixedPositions(x_m, vx_mps=vx_mps))


def pin(nodes, offsets, *, columns=None, rri="fixed:100", mac=AT_ONCE, **options):
    """Let each node start at t = 0 and always send `offset` slots after it generates."""
    for node, offset, column in zip(nodes, offsets, columns or [0] * len(nodes), strict=True):
        Stack(rri=rri, selector=Pinned(offset, column), mac=mac, **options).install(node)


def record(sim, *events, **filters):
    records = []
    sim.subscribe(records.append, events=events or None, **filters)
    return records
