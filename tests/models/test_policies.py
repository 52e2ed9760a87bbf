"""Every branch of Ch-RRI and AoI-RRI, and the sensing that they stand on, on crafted histories."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import Scripted, line, pin, record

from v2xmodels.rri import AoiRri, ChRri
from v2xmodels.selectors import EnergySps
from v2xstack import MacSettings, Request, SettingError, Simulation, Stack, V2xError, V2xWarning

QUIET, OWN = -200, np.inf


def observation(history_dbm=QUIET, *, previous_rri_ms=50, threshold_dbm=-90, aoi_ms=None, mac=None):
    """A real observation at t = 6 s of a crafted history: total dBm as (100 slots, 2 resources)."""
    sim, (node,) = line([0])
    Stack(mac=mac or MacSettings(listen_ms=60_000)).install(node)
    sim.advance(0.1)
    medium = sim._medium
    medium.slot = 6000
    total_mw = 10 ** (np.broadcast_to(history_dbm, (100, 2)) / 10)
    medium.state.air.is_by_allocation[:] = False
    medium.state.air.planes_mw[:, :4, 0] = np.repeat(np.where(np.isinf(total_mw), np.nan, total_mw) / 2, 2, axis=1)
    shown = node.mac.observable
    shown.width, shown.rri_ms, shown.final_threshold_dbm = 2, previous_rri_ms, threshold_dbm
    if aoi_ms is not None:
        medium.state.ues[0]["local_age"], medium.state.ues[0]["local_slots"] = aoi_ms, 1
    return node.observe()


def busy_but(period, free_phases, level_dbm=-60):
    history = np.full((100, 2), float(level_dbm))
    history[np.isin(np.arange(100) % period, free_phases)] = QUIET
    return history


def test_free_share_takes_the_linear_mean_over_occurrences():
    """-84 dBm once is a mean of -87 over 2 occurrences, and of -91 over 5."""
    history = np.full((100, 2), float(QUIET))
    history[7, 0] = -84
    obs = observation(history)
    assert [obs.free_share(rri) for rri in (20, 50, 100, 200)] == [1, 99 / 100, 199 / 200, 199 / 200]
    assert obs.free_share(50, -86) == 1


def test_free_share_leaves_out_own_slots():
    history = np.full((100, 2), float(QUIET))
    history[[3, 53]] = OWN
    assert [observation(history).free_share(rri) for rri in (20, 50)] == [18 / 20, 49 / 50]


def test_a_per_re_threshold_is_240_elements_lower():
    mac = MacSettings(threshold_reference="per-re", listen_ms=60_000)
    assert [observation(level, mac=mac).free_share(20) for level in (-66.3, -66.1)] == [1, 0]


@pytest.mark.parametrize(
    ("history", "rri_ms", "threshold_dbm"),
    [
        (QUIET, 20, -90),
        (busy_but(20, range(4)), 20, -90),  # exactly 20 % is enough
        (busy_but(25, range(5)), 25, -90),
        (busy_but(100, range(40, 60)), 60, -90),  # 15 of 55 are free too, but only from phase 45
        (-88, 100, -87),
        (np.where(busy_but(25, range(5)) == QUIET, -85, -60), 100, -84),
        (OWN, 100, None),
    ],
)
def test_ch_rri(history, rri_ms, threshold_dbm):
    decision = ChRri().select(observation(history))
    assert (decision.rri_ms, decision.threshold_dbm) == (rri_ms, threshold_dbm)


@pytest.mark.parametrize(
    ("history", "rri_ms", "threshold_dbm"),
    [(-88, 20, -87), (np.where(busy_but(25, range(5)) == QUIET, -85, -60), 25, -84), (OWN, 100, None)],
)
def test_ch_rri_can_restart_at_each_threshold(history, rri_ms, threshold_dbm):
    decision = ChRri(restart=True).select(observation(history))
    assert (decision.rri_ms, decision.threshold_dbm) == (rri_ms, threshold_dbm)


def test_ch_rri_tries_its_longest_rri_before_a_higher_threshold():
    """Steps of 30 ms give 20, 50 and 80 ms. Each of those folds a busy slot onto every free one."""
    history = busy_but(100, range(20))
    chosen = [ChRri(delta_ms=30, restart=restart).select(observation(history))[:2] for restart in (False, True)]
    assert chosen == [(100, -90), (50, -63)]  # a busy slot and a free one average to -63.01 dBm
    assert ChRri(max_rri_ms=70).select(observation(-88))[:2] == (70, -87)


def test_ch_rri_steps_by_delta():
    assert ChRri(delta_ms=1).select(observation(busy_but(23, range(5)))).rri_ms == 23


@pytest.mark.parametrize("policy", [ChRri(hold_s=7), AoiRri(hold_s=7)])
def test_adaptive_policies_hold_50_ms_at_first(policy):
    assert policy.select(observation(-60, aoi_ms=100)).rri_ms == 50


def rris(policy, steps):
    """The RRIs that follow from a first local AoI of 100 ms and then (history, local AoI) steps."""
    chosen = [policy.select(observation(aoi_ms=100)).rri_ms]
    for history, aoi_ms in steps:
        chosen.append(policy.select(observation(history, previous_rri_ms=chosen[-1], aoi_ms=aoi_ms)).rri_ms)
    assert chosen[0] == 50
    return chosen[1:]


@pytest.mark.parametrize(
    ("options", "steps", "expected"),
    [
        ({}, [(QUIET, 90), (QUIET, 80)], [45, 41]),  # better: repeat, and the first move is DECR
        ({}, [(QUIET, 110), (QUIET, 120)], [55, 50]),  # worse: reverse, twice
        ({}, [(QUIET, 104), (QUIET, 100)], [50, 50]),  # within sigma
        ({}, [(QUIET, 110), (QUIET, 110), (QUIET, 100), (QUIET, 120)], [55, 55, 55, 55]),  # SAME is repeated
        ({}, [(QUIET, 100), (-60, 100), (QUIET, 50)], [50, 55, 61]),  # until congestion ends it
        ({"after_same": "reverse"}, [(QUIET, 110), (QUIET, 110), (QUIET, 100), (QUIET, 120)], [55, 55, 55, 50]),
        ({"after_same": "resume"}, [(QUIET, 110), (QUIET, 110), (QUIET, 100), (QUIET, 120)], [55, 55, 61, 55]),
        ({"sigma_ms": 2}, [(QUIET, 97), (QUIET, 95)], [45, 45]),  # 3 % counts, and exactly 2 ms does not
        ({"sigma_ms": 20}, [(QUIET, 85)], [50]),
        ({}, [(-60, 50), (QUIET, 40)], [55, 61]),  # congestion wins, and counts as the last move
        ({"congestion_wins": False}, [(-60, 50)], [45]),
        ({"first_move": "incr"}, [(QUIET, 90)], [55]),
        ({}, [(QUIET, None), (QUIET, 10)], [50, 50]),
        ({"sigma": 0.2}, [(QUIET, 85)], [50]),
        ({"beta": 3}, [(-60, 100), (QUIET, 200)], [100, 33]),  # clamped, and on from the clamp
        ({"beta": 3}, [(QUIET, 50)], [20]),
        ({"beta": 1.004}, [(-60, 100)] * 3, [50, 50, 51]),  # the real value is kept
    ],
)
def test_aoi_rri(options, steps, expected):
    assert rris(AoiRri(local_age="time-average", **options), steps) == expected


def test_the_local_age_is_now_since_reception_or_a_time_average():
    """BSMs are made at 0, 50, ... ms and arrive 21 ms later, so the age is a saw from 21 to 71 ms."""
    seen = {}
    for local_age in ("now", "since-reception", "time-average"):
        sim, nodes = line([0, 100])
        pin(nodes, [1, 20], rri="fixed:50")
        sim.advance(1.04)
        policy = AoiRri(local_age=local_age)
        policy.select(nodes[0].observe())
        seen[local_age] = policy._last_aoi
    assert seen == {"now": 40, "since-reception": 19, "time-average": pytest.approx(46)}


def actions(policy, ages_ms, free_share=1, seed=0):
    """The directions in which the RRI moves from the second local AoI on, with one neighbour or none."""
    logged, rng = [], np.random.default_rng(seed)
    for age_ms in ages_ms:
        obs = SimpleNamespace(time_s=9, previous_rri_ms=50, previous_threshold_dbm=-90, min_free_share=0.2, rng=rng)
        obs.neighbours = SimpleNamespace(age_ms=np.array([age_ms] if age_ms else []))
        obs.free_share, obs.log = lambda *_: free_share, lambda action, **_: logged.append(action)
        policy.select(obs)
    return logged[1:]


def test_the_placebo_acts_when_the_age_would_and_does_not_know_which_way():
    rising, falling = 100 * 1.1 ** np.arange(401), 100 * 0.9 ** np.arange(401)
    moves = actions(AoiRri(feedback="coin"), rising)
    assert moves == actions(AoiRri(feedback="coin"), falling) != actions(AoiRri(feedback="coin"), rising, seed=1)
    assert "SAME" not in moves
    assert np.mean(np.array(moves[1:]) != moves[:-1]) == pytest.approx(0.5, abs=0.075)  # 3 deviations of 399 flips
    assert actions(AoiRri(feedback="coin"), [100, 104, 100, 200]) == ["SAME"] * 3
    assert actions(AoiRri(feedback="coin"), rising[:9], free_share=0.1) == ["INCR"] * 8


def test_aoi_rri_without_neighbours_stays_and_can_move_again():
    assert actions(AoiRri(), [100, None, 100, 50]) == ["SAME", "SAME", "DECR"]


def test_the_placebos_coin_disturbs_no_other_draw():
    """With RRIs pinned to 50 ms the coin is still tossed, and nothing else may change."""
    results = []
    for feedback in ("age", "coin"):
        sim, nodes = line(np.arange(12) * 60.0)
        Stack(AoiRri(feedback=feedback, min_rri_ms=50, max_rri_ms=50, hold_s=0)).install(nodes)
        results.append(sim.run(6))
    assert results[0].over_time == results[1].over_time


def test_aoi_rri_names_settings_that_cannot_act():
    with pytest.raises(SettingError, match="a cost is not in ms"):
        AoiRri(cost="quadratic", sigma_ms=5)
    with pytest.warns(V2xWarning, match="sigma has no effect"):
        AoiRri(sigma=0.1, sigma_ms=5)
    with pytest.warns(V2xWarning, match="local_age has no effect"):
        AoiRri(cost="quadratic", local_age="since-reception")


def test_aoi_rri_judges_congestion_at_the_previous_threshold():
    assert [AoiRri().select(observation(-80, threshold_dbm=level)).rri_ms for level in (-81, -78)] == [55, 50]


def test_aoi_rri_starts_a_newcomer_at_the_initial_rri():
    assert AoiRri().select(observation(-60, previous_rri_ms=None)).rri_ms == 50


def candidates(history, rri_ms=20, share=0.2):
    obs, mac = observation(history), MacSettings(min_free_share=share)
    return EnergySps().candidates(Request(obs.sensing, 6001, (rri_ms, 2), 2, 2, rri_ms, 10, rri_ms, -90, 5, mac, None))


def test_energy_sps_drops_busy_and_unmonitored_candidates():
    history = np.full((100, 2), float(QUIET))
    history[5::20, 1], history[49] = -89.9, OWN
    found = candidates(history)
    # History row 5 is slot 5905; it recurs at 6005, which is row 4 of the window.
    assert np.argwhere(~found.allowed).tolist() == [[4, 1], [8, 0], [8, 1]]
    assert found.threshold_dbm == -90


@pytest.mark.parametrize(("share", "threshold_dbm", "count"), [(0.2, -87, 8), (0.35, -84, 14), (0.5, -57, 40)])
def test_energy_sps_raises_the_threshold_until_x_remain(share, threshold_dbm, count):
    history = np.tile(np.array([-88.0] * 4 + [-85] * 3 + [-59] * 13), 5)[:, None]
    found = candidates(history, share=share)
    assert (found.threshold_dbm, found.allowed.sum()) == (threshold_dbm, count)


def test_energy_sps_ignores_unmonitored_slots_if_they_leave_too_few():
    history = np.full((100, 2), float(QUIET))
    history[:17] = OWN
    assert candidates(history).allowed.all()


def test_neighbours_are_what_was_heard_and_reported():
    sim, nodes = line([0, 100, 310, 2000], vx_mps=[0, 10, 0, 0])
    pin(nodes, [1, 20, 3, 4], rri="fixed:50")
    sim.advance(1.04)
    obs = nodes[0].observe()
    assert list(obs.neighbours) == [pytest.approx((1, 40, 110, 0, 10, 0, 50, 110.4, 1))]
    assert (obs.neighbours.age_ms, obs.neighbours.rri_ms, len(obs.neighbours[1:])) == ([40], [50], 0)
    assert (nodes[1].observe().speed_mps, nodes[1].position_m) == (10, pytest.approx((110.4, 0)))
    nodes[1].phy.power_dbm = -40
    sim.advance(6.0)
    assert len(nodes[0].observe().neighbours) == 1
    sim.advance(6.03)
    assert len(nodes[0].observe().neighbours) == 0
    with pytest.raises(V2xError, match="after its time"):
        obs.free_share(20)
    with pytest.raises(AttributeError):
        obs.time_s = 0


@pytest.mark.parametrize(("rri_ms", "low", "high"), [(20, 25, 75), (50, 10, 30), (100, 5, 15), (300, 5, 15)])
def test_counters_cover_their_range(rri_ms, low, high):
    sim, nodes = line(np.arange(600) * 5000.0)
    Stack(f"fixed:{rri_ms}").install(nodes)
    selections = record(sim, "resource_selected")
    sim.advance(0.2)
    assert {selection["counter"] for selection in selections} == set(range(low, high + 1))


def test_lookahead_parts_vehicles_that_share_a_slot_and_cannot_hear_each_other():
    """Both have their BSMs at the same times. Sharing a slot loses every packet, and any other choice none."""
    sim, nodes = line([0, 50])
    Stack("fixed:20", selector="lookahead", mac=MacSettings(stagger_ms=0)).install(nodes)
    assert sim.run(10).pdr > 0.8


def test_an_observation_of_a_node_that_has_left_is_refused():
    sim = Simulation()
    nodes = sim.add_vehicles(Scripted([(0, 0, 0, 0, ((0, 0.15),)), (9, 0, 0, 0, ((0, 9),))]))
    Stack().install(nodes)
    sim.advance(0.2)
    obs = nodes[0].observe()
    sim.subscribe(lambda _: obs.cbr, events="node_left")
    with pytest.raises(V2xError, match="after its time"):
        sim.advance(0.3)
