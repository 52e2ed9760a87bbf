"""Random scenes, and the identities that every result must keep.

`NUMBA_BOUNDSCHECK=1 python tests/random_scenes.py FIRST_SEED COUNT` tries any number of them.
"""

import collections
import functools
import gc
import random
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import Scripted, record
from random_plugins import LOWEST_LIMIT_DBM, RRIS_MS, Chatter, Erratic, Lucky, Nosy, Scatter

from v2xstack import Packet, Simulation, Stack, V2xWarning
from v2xstack.medium import reordering

LOSSES = ("lost_half_duplex", "lost_too_weak", "lost_interference", "lost_dropped")
POWERS_DBM = (LOWEST_LIMIT_DBM, 23, 23, 33)


def erratic(pick):
    return Erratic(
        pick([5, 100, 400]), pick([20, 190]), pick([(None,), (None, 1, 20, 1000)]), pick([False, False, True])
    )


def layers(pick):
    """The parts beyond one flow through the standard MAC."""
    flows = {"warning": Chatter(pick([30, 500]), 0.1), "map": pick([erratic(pick), "periodic:period_ms=70"])}
    flows = dict(list(flows.items())[pick([0, 0, 1, 2]) :])
    return {
        "flows": flows,
        "queues": {flow: pick(["newest", "fifo", "fifo:2", "lifo:3"]) for flow in pick([flows, ["bsm", *flows]])},
        "mac": pick([None, None, None, "aloha", "tdma", Scatter()]),
        "receiver": pick(["half-duplex"] * 3 + ["full-duplex", "sic", Lucky()]),
        "measured": pick([True, True, True, False]),
    }


def stack(pick, is_plain):
    selector = pick(["energy-sps", "random", "nr-mode2:preemption=true", "lookahead", "lte-mode4"])
    policies = [f"fixed:{pick(RRIS_MS[3:])}", "fixed:1000", "aoi-rri:hold_s=0", "ch-rri:hold_s=0"]
    policies += [Nosy(RRIS_MS[pick([0, 3, 8]) :], is_tuning=not is_plain)] * (1 if is_plain else 3)
    apps = [erratic(pick)] * 2 + ["periodic", "periodic:generation=just-in-time", "periodic:period_ms=30", "cam"]
    return Stack(
        pick(policies),
        selector,
        pick(apps if is_plain else [*apps, "periodic", Chatter(50, 0), None]),
        mac_settings={
            "transmissions": pick([1, 1, 2] if selector == "lte-mode4" else [1, 1, 2, 5]),
            "scheduling": pick(["semi-persistent"] * 3 + ["dynamic"]),
            "late_packets": pick(["reselect", "one-off", "drop"]),
            "cr_limit": pick(["none", "none", "etsi"]),
            "keep_probability": pick([0, 0.8]),
            "listen_ms": pick([0, 100]),
        },
        power_dbm=pick(POWERS_DBM),
        **({} if is_plain else layers(pick)),
    )


def meddle(node, pick):
    """Something that a script may do to a node."""
    packet, flow, power_dbm = Packet(50, pick([None, 10])), pick(["bsm", "warning", "alarm"]), pick(POWERS_DBM)
    return pick(
        [
            node.switch_off,
            node.switch_on,
            lambda: node.is_present and node.is_on and node.send(packet, flow),
            lambda: setattr(node.phy, "power_dbm", power_dbm),
        ]
    )


def build(seed):
    rng = random.Random(seed)
    pick, count, is_plain = rng.choice, rng.choice([1, 2, 5, 5, 16, 17, 35]), seed % 4 == 0
    duration_s = pick([0.7, 2.05, 9] if count < 6 else [0.7, 2.05] if is_plain else [0.7])
    phy = pick([{}, {}, {"spacing_khz": 30, "bandwidth_mhz": 20}, {"spacing_khz": 60, "bandwidth_mhz": 40}])
    sim = Simulation(
        seed,
        warmup_s=pick([0, 0, None, 0.33]),
        phy=phy | {"pool_bitmap": pick(["1", "1", "1100", "1110111"]), "sci_sinr_db": pick([0, -6])},
        channel=pick(["winner-b1", "tr37885-highway", "log-distance:fading=rayleigh"]),
        error_model=pick(["threshold", "logistic"]),
        metrics={"range_m": pick([40, 300, 900]), "dead_reckoning": pick([False, True])},
        medium={"update_ms": pick([100, 100, 25])},
    )
    length_m, vehicles = pick([200, 900, 6000]), []
    for _ in range(count):
        a, b, c = sorted(rng.uniform(0, duration_s) for _ in range(3))
        spans = pick([((0, 99),), ((0, 99),), ((a, 99),), ((0, b),), ((0, a), (b, c))])
        vehicles.append((rng.uniform(0, length_m), rng.uniform(0, 30), pick([0, 30, -300]), 0, spans))
    stacks = [stack(pick, is_plain) for _ in range(3)]
    for node in sim.add_vehicles(Scripted(vehicles)):
        pick(stacks).install(node)
    for _ in range(1 if is_plain else 3):
        sim.schedule(rng.uniform(0, duration_s), functools.partial(pick(stacks).install, pick(sim.nodes)))
    for _ in range(0 if is_plain else 12):
        at_s = round(rng.uniform(0, duration_s), pick([1, 3]))  # some at an update
        sim.schedule(at_s, meddle(pick(sim.nodes[:4]), pick))
    for index in range(seed % 3):
        senders, receivers = (rng.sample(sim.nodes, rng.randint(0, count)) for _ in range(2))
        watch = functools.partial(sim.watch, f"watch {index}", senders=senders, receivers=receivers)
        sim.schedule(index * rng.uniform(0, duration_s), watch)
    return sim, duration_s


def check_metrics(values):
    assert values["received"] + sum(values[loss] for loss in LOSSES) == values["attempts"]
    assert all(
        0 <= value < np.inf for name, value in values.items() if isinstance(value, int | float) and name != "power_dbm"
    )
    assert all(values[name] is None or values[name] <= 1 for name in ("pdr", "cbr"))
    assert values["mean_rri_ms"] is None or 1 <= values["mean_rri_ms"] <= 1000


def check_flow(result):
    for values in (result.scalars(), *result.nodes, *result.over_time):
        check_metrics(values)
    # The mean age is summed twice, by sender and as a histogram.
    assert result.weighted_aoi_ms == pytest.approx(result.aoi_ms)
    assert all(share is None or 0 <= share <= 1 for share in (result.age_over_limit, result.silent_share))
    shares = [row["share"] for row in result.rri_distribution]
    assert not shares or (min(shares) > 0 and sum(shares) == pytest.approx(1))
    bins = collections.Counter()
    for row in result.pdr_by_distance:
        assert row["received"] + sum(row[loss] for loss in LOSSES) == row["total"]
        bins.update(
            {name: row[name] for name in ("received", *LOSSES) if row["to_m"] <= result.settings["metrics"]["range_m"]}
        )
    if result.settings["metrics"]["range_m"] % 25 == 0:
        assert {name: getattr(result, name) for name in bins} == bins


def check_counts(result, events, measured):
    """`measured` has, for each node, all that its stacks said. With one answer each, the bounds are mostly tight."""
    sent = [e for e in events["packet_sent"] if e["time_s"] > result.warmup_s]
    for row, answers in zip(result.nodes, measured, strict=True):
        copies = [e["copy"] for e in sent if e["node"] == row["node"]]
        assert all(answers) * len(copies) <= row["transmissions"] <= any(answers) * len(copies)
        assert all(answers) * copies.count(0) <= row["packets_sent"] <= any(answers) * copies.count(0)
    # An answer to the last slot of the warm-up can be dropped at the very time at which the statistics start.
    drops = [e for e in events["packet_dropped"] if any(measured[e["node"]]) and e["time_s"] >= result.warmup_s]
    later = [drop for drop in drops if all(measured[drop["node"]]) and drop["time_s"] > result.warmup_s]
    assert len(later) <= result.packets_dropped <= len(drops)
    assert sum(drop["receivers"] for drop in later) <= result.lost_dropped <= sum(drop["receivers"] for drop in drops)


def check_nothing_is_lost(events):
    """Once all nodes are off, each packet was sent or dropped, once. A run of BSMs may have been cut short."""
    fates = collections.Counter((e["node"], e["packet"]) for e in events["packet_dropped"])
    fates.update((e["node"], e["packet"]) for e in events["packet_sent"] if e["copy"] == 0)
    generated = events["packet_generated"]
    assert set(fates.values()) <= {1}
    assert {(e["node"], e["packet"]) for e in generated} <= fates.keys()
    assert fates.keys() <= {(e["node"], e["packet"] + k) for e in generated for k in range(e["count"])}


def assert_same_but_for_rounding(result, other):
    """The tracking error alone is summed over receivers in single precision."""
    assert result.flows == other.flows
    for flow, expected in ((result.flow(name), other.flow(name)) for name in result.flows):
        assert (flow.pdr_by_distance, flow.aoi_p95_ms) == (expected.pdr_by_distance, expected.aoi_p95_ms)
        for row, expected_row in zip(flow.nodes, expected.nodes, strict=True):
            error_m = expected_row["tracking_error_m"]
            assert row == expected_row | {"tracking_error_m": error_m and pytest.approx(error_m, rel=1e-5)}


def listened_to(seed):
    sim, duration_s = build(seed)
    events, nodes = collections.defaultdict(lambda: collections.defaultdict(list)), sim.nodes
    measured = [{node.equipment.stack.measured} for node in nodes]
    kinds = ["packet_generated", "packet_sent", "packet_dropped"]
    sim.subscribe(lambda event: events[event["flow"]][event["event"]].append(event), events=kinds)
    result = sim.run(duration_s)
    for change in result.settings.get("changes", ()):
        if change["setting"] == "measured":
            measured[change["node"]].add(change["to"])
    for name in result.flows:
        check_flow(result.flow(name))
        check_counts(result.flow(name), events[name], measured)
    sim.schedule(duration_s + 0.001, lambda: [node.switch_off() for node in nodes])
    sim.advance(duration_s + 0.002)
    for of_flow in events.values():
        check_nothing_is_lost(of_flow)
    return result


def in_steps(seed):
    """With a trace and a subscriber for parts of the time, and a look at the nodes and the metrics after each step."""
    (sim, duration_s), rng = build(seed), random.Random(seed)
    meter, from_s = sim.meter(), rng.uniform(0, duration_s)
    record(sim, level="decisions", from_s=rng.uniform(0, duration_s))
    with (
        tempfile.TemporaryDirectory() as folder,
        sim.trace(Path(folder, "trace.jsonl"), level="links", from_s=from_s, to_s=from_s + 0.02),
    ):
        for until_s in sorted(round(rng.uniform(0, duration_s - 0.06), rng.choice([1, 3])) for _ in range(5)):
            sim.advance(until_s)
            meter()
            for obs in (node.observe() for node in sim.nodes if node.is_present):
                assert len(obs.neighbours) < len(sim.nodes)
        return sim.run(duration_s)


def alone(seed):
    sim, duration_s = build(seed)
    return sim.run(duration_s)


def check(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", V2xWarning)
        result = listened_to(seed)
        assert alone(seed) == result, "listening changed the result"
        if seed // 4 % 2:
            assert in_steps(seed) == result, "steps changed the result"
        else:
            with mock.patch.multiple(reordering, FEWEST_NODES=2, INTERVAL_MS=100):
                assert_same_but_for_rounding(alone(seed), result)
    return result


if __name__ == "__main__":
    gc.set_threshold(200_000)  # compiling makes many objects that stay
    first, count, attempts = *map(int, sys.argv[1:]), 0
    for seed in range(first, first + count):
        try:
            attempts += check(seed).attempts
        except BaseException as error:
            error.add_note(f"in the scene of seed {seed}")
            raise
    print(attempts, "attempts")
