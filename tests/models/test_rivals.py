"""The published rivals and robust-rri, each against values worked by hand from its source."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import AT_ONCE, Holds, Pinned, line, record

from v2xmodels.rivals import AdaptiveDcc, CrLimitRri, GeometricPersistence, IdleShare, OneShots, TwoHopSelector
from v2xmodels.rri import RobustRri
from v2xmodels.selectors import NrMode2
from v2xstack import MacSettings, SettingError, Stack


def seen(**values):
    return SimpleNamespace(log=lambda **_: None, resources_per_ms=2, rng=np.random.default_rng(1), **values)


def crowd(idle, rris_ms=(), since_ms=()):
    heard = SimpleNamespace(rri_ms=np.array(rris_ms, int), since_reception_ms=np.array(since_ms))
    return seen(previous_rri_ms=100, free_share=lambda _: idle, neighbours_within=lambda _: heard)


@pytest.mark.parametrize(
    ("obs", "rri_ms", "keep"),
    [
        (crowd(1), 60, 0),  # the largest error: 40 ms shorter
        (crowd(0.706), 80, 0.4),  # half way from the target to 1
        (crowd(0.42), 100, 0.8 * (1 - 0.008 / 0.588)),  # within 3 %
        # 120 ms of its own. SCIs every 20 and 60 ms have a mean RRI of 30, and the third is too old.
        (crowd(0.206, [20, 60, 1000], [0, 0, 1001]), round(0.25 * 120 + 0.75 * 30), 0.4),
    ],
)
def test_idle_share(obs, rri_ms, keep):
    decision = IdleShare().select(obs)
    assert (decision.rri_ms, decision.keep_probability) == (rri_ms, pytest.approx(keep))


def test_geometric_runs_have_the_mean_and_the_share_of_ones_of_their_law():
    obs, policy = seen(), GeometricPersistence()
    counters = np.array([policy.select(obs).counter for _ in range(4000)])
    assert counters.mean() == pytest.approx(5, abs=0.3)  # four standard errors
    assert (counters == 1).mean() == pytest.approx(0.2, abs=0.025)


@pytest.mark.parametrize(("cbr", "rri_ms"), [(0, 17), (0.55, 51), (0.6, 83), (0.9, 800)])
def test_adaptive_dcc_settles_where_the_leak_equals_the_offset(cbr, rri_ms):
    """The duty is 0.0012 (0.68 - CBR) / 0.016, from 0.0006 to 0.03, and a packet is half a slot."""
    policy = AdaptiveDcc()
    assert policy.select(seen(cbr=cbr, time_s=3)).rri_ms == 33  # midway
    assert policy.select(seen(cbr=cbr, time_s=300)).rri_ms == rri_ms


def test_adaptive_dcc_takes_a_step_each_200_ms():
    policy = AdaptiveDcc()
    duty = 0.03125 - (0.03125 - 0.0153) * 0.984**25
    assert [policy.select(seen(cbr=0, time_s=at)).rri_ms for at in (1, 1.1, 6)] == [33, 33, round(0.5 / duty)]


@pytest.mark.parametrize(("cbr", "rri_ms"), [(None, 100), (0.65, 100), (0.66, 400), (0.79, 500), (0.85, 500), (1, 700)])
def test_the_rri_from_the_cr_limit(cbr, rri_ms):
    """Half a slot, over limits of 0.0016, 0.0012, 0.001 and 0.0008: 313, 417, 500 and 625 ms."""
    assert CrLimitRri().select(seen(cbr=cbr)).rri_ms == rri_ms


def test_robust_rri_follows_the_load_up_to_100_ms():
    def drawn(neighbours):
        obs = seen(neighbours=range(neighbours))
        return {RobustRri().select(obs).rri_ms for _ in range(300)}

    assert (drawn(50), drawn(200)) == (set(range(43, 58)), {100})  # 50 ms, within 15 %
    assert RobustRri().select(seen(neighbours=[])).mcs == 2


def test_one_shots_come_after_two_to_six_bsms_and_leave_the_reservation_alone():
    sim, nodes = line([0, 50], warmup_s=0)
    Stack(Holds(100), mac="one-shots").install(nodes)
    sent = record(sim, "packet_sent", nodes=[0])
    assert sim.run(40).packets_dropped == 0
    runs = [(rri_ms, len(list(run))) for rri_ms, run in itertools.groupby(each["rri_ms"] for each in sent)][:-1]
    assert set(runs) == {(0, 1), *((100, length) for length in range(2, 7))}
    assert len({each["slot"] % 100 for each in sent if each["rri_ms"]}) == 1
    assert len(sent) == pytest.approx(398, abs=1)
    with pytest.raises(SettingError, match="above most"):
        OneShots(fewest=7)


def test_paced_bsms_slow_down_in_a_crowd_and_keep_their_rri():
    """50 within 100 m are twice the 25 that 100 ms allows. The filter has 1 % to go after 9 s."""
    sim, nodes = line(np.arange(51.0), warmup_s=10)
    Stack(app="paced").install(nodes)
    result = sim.run(14)
    assert (result.packets_sent, result.mean_rri_ms) == (pytest.approx(51 * 4 / 0.2, rel=0.02), 100)


@pytest.mark.parametrize(("selector", "is_excluded"), [(TwoHopSelector(), True), (NrMode2(), False)])
def test_a_hidden_reservation_is_excluded_only_if_it_is_passed_on(selector, is_excluded):
    """The ends are 520 m apart, and decode nothing of each other. The hidden one has slot 40 of each 100."""
    sim, (hidden, middle, late) = line([0, 260, 520], warmup_s=0)
    Stack(Holds(100), Pinned(40), mac=AT_ONCE).install(hidden)
    Stack(Holds(100), Pinned(70), mac="two-hop", mac_settings=AT_ONCE).install(middle)
    Stack(Holds(100), selector, mac=MacSettings(listen_ms=300, stagger_ms=0, threshold_dbm=-120)).install(late)
    selected, sent = record(sim, "resource_selected", nodes=[2]), record(sim, "packet_sent", nodes=[1])
    sim.run(0.35)
    (event,) = selected
    mask = np.unpackbits(np.frombuffer(bytes.fromhex(event["candidate_mask"]), np.uint8))
    allowed = mask[: event["resources"]].reshape(event["window_slots"], -1)
    assert allowed[340 - event["window_slot"]].tolist() == [not is_excluded] * 2 + [True] * 2
    assert [each["size_bytes"] for each in sent] == [190, 193, 193]


def test_two_hop_lists_stay_within_the_spare_bytes():
    sim, nodes = line(np.arange(40.0), warmup_s=0)
    Stack(selector="two-hop", mac="two-hop").install(nodes)
    sent = record(sim, "packet_sent", from_s=0.5)
    sim.run(0.7)
    assert {(each["size_bytes"], each["width"]) for each in sent} == {(253, 2)}
