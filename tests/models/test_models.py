"""Channels, error models, traffic, congestion control, the urban grid and the fresh pair."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import Holds, Timetable, at_once, line, pin, record
from scipy import stats

from v2xmodels.apps import EtsiCam, PeriodicBsm, Tr37885Aperiodic, Tr37885Periodic
from v2xmodels.channels import LogDistance, Tr37885Highway, Tr37885Urban, WinnerB1
from v2xmodels.errors import BlerTable, LogisticBler, NormalApproximation, SinrThreshold
from v2xmodels.mobility import FixedPositions, Jam, UrbanGrid
from v2xmodels.rri import J2945, AoiRri, FreshRri
from v2xstack import (
    InputFileError,
    MacSettings,
    Packet,
    PhySettings,
    Scenario,
    SettingError,
    Simulation,
    Stack,
    TransportBlock,
    V2xWarning,
)
from v2xstack.mac.congestion import cr_limit

BLOCK = PhySettings().transport_block(2)


def extra_losses_db(channel, distance_m):
    """The loss beyond line of sight, over a fine grid of both draws."""
    levels = (np.arange(400) + 0.5) / 400
    links = SimpleNamespace(
        distance_m=np.full(400**2, float(distance_m)),
        has_streets=False,
        uniform=lambda *_, **__: np.repeat(levels, 400),
        normal=lambda *_, **__: np.tile(stats.norm.ppf(levels), 400),
    )
    return channel.path_loss_db(links) - type(channel)(blocker_height_m=0).path_loss_db(links)


@pytest.mark.parametrize(
    ("kind", "distance_m", "los"),
    [
        (Tr37885Highway, 5, 1),
        (Tr37885Highway, 100, 0.8403),
        (Tr37885Highway, 600, 0.415),
        (Tr37885Highway, 1100, 0),
        (Tr37885Urban, 100, 0.3358),
    ],
)
def test_the_probability_of_line_of_sight(kind, distance_m, los):
    assert np.mean(extra_losses_db(kind(blockage="log-normal"), distance_m) == 0) == pytest.approx(los, abs=0.002)


@pytest.mark.parametrize(("blocker_height_m", "mean_db", "sigma_db"), [(1.6, 5, 4), (3, 9, 4.5)])
@pytest.mark.parametrize("blockage", ["gaussian", "log-normal"])
def test_a_blocking_vehicles_loss(blockage, blocker_height_m, mean_db, sigma_db):
    """At 10 km every link is blocked, and 15 log d - 41 adds 19 dB."""
    losses_db = extra_losses_db(Tr37885Highway(blockage=blockage, blocker_height_m=blocker_height_m), 10_000)
    assert (losses_db.mean(), losses_db.std()) == pytest.approx((mean_db + 19, sigma_db), abs=0.03)


@pytest.mark.parametrize("redraw", [False, True])
def test_a_pair_keeps_its_state_unless_it_is_redrawn(redraw):
    sim, nodes = line([0, 900], channel=Tr37885Highway(shadowing_db=0, redraw_state=redraw))
    pin(nodes, [1, 2])
    links = record(sim, "link")
    sim.advance(2)
    assert (len({link["power_dbm"] for link in links}) > 1) == redraw


@pytest.mark.parametrize(
    ("channel", "along_db", "corner_db"),
    [
        (
            Tr37885Urban(shadowing_db=0, blocker_height_m=0),
            38.77 + 33.4 + 14.03,
            36.85 + 30 * math.log10(math.hypot(100, 40)) + 14.57,
        ),
        # With legs of 40 and 100 m, k = 2.704: LOS(40) + 17.3 - 12.5 k + 10 k log 100 + 3 log 5.9.
        (WinnerB1(shadowing_db=0), 100.06, 84.14 + 17.3 - 33.8 + 54.08 + 2.31),
    ],
)
def test_the_grid_puts_buildings_between_streets(channel, along_db, corner_db):
    sim = Simulation(channel=channel)
    Stack(mac=MacSettings(listen_ms=9000)).install(sim.add_vehicles(UrbanGrid(density_per_km=0.2)))
    units = sim.add_roadside_units(FixedPositions([100, 200, 0, 100], [0, 0, 40, 250], ids=["a", "b", "c", "d"]))
    pin(units, [1, 2, 3, 4])
    links = record(sim, "link")
    sim.advance(0.1)
    losses_db = {link["node"]: 29 - link["power_dbm"] for link in links if link["sender"] == "a"}
    assert (losses_db["b"], losses_db["c"]) == pytest.approx((along_db, corner_db), abs=0.02)
    # The same x, but a block apart: 43.75 log 250 + 1.03 + 18.38 + 17.73 dB in WINNER+.
    assert losses_db["d"] == pytest.approx(123.36 if isinstance(channel, Tr37885Urban) else 142.04, abs=0.02)


def test_the_urban_channel_warns_without_a_map():
    with pytest.warns(V2xWarning, match="no street map"):
        Scenario({"channel": "tr37885-urban", "duration_s": 0.1, "mobility.density_per_km": 1}).run()


def test_log_distance():
    assert LogDistance(exponent=3).path_loss_db(SimpleNamespace(distance_m=np.array([0, 100]))) == pytest.approx(
        [47.86, 107.86]
    )


def test_grid_vehicles_stay_on_streets_and_turn_as_often_as_set():
    grid = UrbanGrid(blocks_x=12, blocks_y=12, block_x_m=100, block_y_m=100, speed_mps=50)
    assert grid.place(np.random.default_rng(1)) == round(60 * 2 * 13 * 1.2)
    turns = []
    before = grid.move(0)
    for step in range(1, 6):
        after = grid.move(2 * step)  # one junction each
        assert (grid.streets(after.x_m, after.y_m).max(axis=1) >= 0).all()
        assert np.abs(np.array(after[:2]) - 600).max() <= 607
        is_inner = np.abs(np.array(before[:2]) - 600).max(axis=0) < 490
        turns += np.sign(before.vx_mps * after.vy_mps - before.vy_mps * after.vx_mps)[is_inner].tolist()
        before = after
    assert [np.mean(np.array(turns) == side) for side in (-1, 0, 1)] == pytest.approx([0.25, 0.5, 0.25], abs=0.02)
    assert len(grid.junctions_m()[0]) == 169


@pytest.mark.parametrize("turn_probability", [0, 0.25, 0.5])
def test_the_grids_outer_streets_keep_their_share_of_the_vehicles(turn_probability):
    """Four of the eight streets are outer ones. With 8196 vehicles, the share's deviation is 0.0055."""
    grid = UrbanGrid(density_per_km=1000, turn_probability=turn_probability)
    grid.place(np.random.default_rng(1))
    for time_s in (0, 20, 80, 600):
        x_m, y_m, vx_mps, *_ = grid.move(time_s)
        street = np.round(np.where(vx_mps == 0, x_m / 433, y_m / 250))
        assert np.isin(street, (0, 3)).mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(("mcs", "sinr_db"), [(4, 3.4), (11, 8.8), (17, 14.8)])
@pytest.mark.parametrize("width", [1, 2, 5])
def test_the_default_and_the_3gpp_receiver_meet_ts_38_101_4(mcs, sinr_db, width):
    block = PhySettings(mcs=mcs).transport_block(width)
    assert Scenario().model("error_model").threshold_db(block) <= sinr_db
    model = Scenario(preset="3gpp").model("error_model")
    assert model.bler(np.array(sinr_db), block) <= 0.1 <= model.bler(np.array(sinr_db - 0.2), block)


def test_the_shannon_threshold_is_uncapped_on_request():
    """Three bits per element at 14/15 and an alpha of 0.4 need 2^7 - 1, and at 0.35, 2^8 - 1."""
    block = TransportBlock(3000, 1000, 10, 1, 19, 6, 0.5)
    thresholds_db = [model.threshold_db(block) for model in (SinrThreshold(capped=False), SinrThreshold(alpha=0.35))]
    assert thresholds_db == pytest.approx(10 * np.log10([127, 255]))


def test_the_preset_3gpp_runs_the_standards_parts():
    result = Scenario({"duration_s": 0.5, "mobility.length_m": 300}, preset="3gpp").run()
    settings = result.settings
    assert (settings["channel"]["model"], settings["selector"]["model"]) == ("tr37885-highway", "nr-mode2")
    assert len({0, *settings["selector"]["periods_ms"]}) == 16
    assert list(settings["phy"]["emission_relaxation_db"]) == [3, 6, 3, 3]
    assert result.pdr > 0.9


def test_a_jam_queues_at_the_closure_and_clears():
    road = Jam(density_per_km=30, closed_s=0, opened_s=200)
    road.place(np.random.default_rng(1))
    states = {step: road.move(step / 10) for step in range(3001)}
    x_m, y_m, vx_mps, *_ = states[1999]
    # Ten vehicles a lane, 7.5 m apart, from 1 m before the middle.
    assert np.abs(vx_mps).max() < 0.01
    assert np.sort(x_m[y_m == 2]) == pytest.approx(999 - 7.5 * np.arange(10)[::-1], abs=0.01)
    assert np.abs(states[3000].vx_mps).min() > 10


@pytest.mark.parametrize(("mcs", "sinr_db"), [(4, -2.7), (7, 0.3), (13, 4.6)])
def test_the_normal_approximation_at_ten_percent(mcs, sinr_db):
    block = PhySettings(mcs=mcs).transport_block(1)
    elements = round(2200 / (block.code_rate * block.bits_per_symbol))
    rates = NormalApproximation(gap_db=2).bler(
        sinr_db + 2 + np.array([-0.1, 0.1]), TransportBlock(2200, elements, 0, 1, mcs, 0, 0)
    )
    assert rates[0] > 0.1 > rates[1]


def test_a_curve_loses_packets_as_often_as_it_says():
    """At 300 m the SNR is 9.27 dB, which is the curve's 10 % point. 4000 packets: a standard error of 0.005."""
    sim, nodes = line([0, 299.99], error_model=LogisticBler(7, 9.27), warmup_s=0)
    pin(nodes, [1, 2], rri="fixed:2")
    result = sim.run(4)
    assert result.pdr == pytest.approx(0.9, abs=0.015)
    assert result.lost_too_weak == result.attempts - result.received


def test_the_sensitivity_is_a_floor():
    outcomes = []
    for sensitivity_dbm in (-71.1, -71):
        sim, nodes = line([0, 100], phy=PhySettings(sensitivity_dbm=sensitivity_dbm))
        pin(nodes, [1, 2])
        outcomes.append(sim.run(1).pdr)
    assert outcomes == [1, 0]


@pytest.mark.parametrize(
    ("content", "where"),
    [
        ("sinr_db,bler\n0,0.8\n10,0.2\n", ()),
        ("\ufeffMy curve\r\n\r\n SINR (dB) ; BLER \r\n10;0,2\r\n;\r\n0;0,8\r\n", ()),
        ("SNR\tPER [%]\n0\t80\n10\t20\n", ()),
        ("snr bler\n0  80%\n10 20%\n", ()),
        ("mcs,sinr_db,bler\n4,0,0.1\n4,9,0\n7,0,0.8\n7,10,0.2\n", ()),
        ("curve,sinr_db,bler\na,0,0.1\nb,0,0.8\nb,10,0.2\n", ["curve=b"]),
    ],
)
def test_a_bler_table_is_interpolated(tmp_path, content, where):
    (tmp_path / "t.csv").write_text(content)
    assert BlerTable(tmp_path / "t.csv", where).bler(np.array([-1, 0, 5, 30]), BLOCK) == pytest.approx(
        [1, 0.8, 0.5, 0.2]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n0,1\n5,0\n", "expected a header"),
        ("sinr,bler\n", "no rows"),
        ("sinr,bler\n0,1\n", "two points"),
        ("sinr,bler\n0,1\n5,nan\n", "line 3: bler is 'nan'"),
        ("sinr,bler\n0,80\n", "line 2: the BLER 80"),
        ("sinr,bler\n0,1\n5", "line 3.*cut off"),
        ("sinr,bler\n0,1\n0,0.5\n", "lines 3 and 2: two values"),
        ("sinr,bler\n0,0.1\n5,0.5\n", "rises"),
        ("sinr,bler,bler\n0,1,1\n", "two columns"),
        ("mcs,sinr,bler\n4,0,1\n4,5,0\n", "no rows for MCS 7"),
    ],
)
def test_a_bad_bler_table_is_named_with_the_cause(tmp_path, content, message):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises((InputFileError, SettingError), match=f"t.csv.*{message}"):
        Simulation(error_model=BlerTable(tmp_path / "t.csv"))


def generated(app, until_s, *, vx_mps=0, **options):
    sim, nodes = line([0], vx_mps=vx_mps, **options)
    Stack(app=app, mac=at_once(scheduling="dynamic")).install(nodes)
    packets = record(sim, "packet_generated")
    sim.advance(until_s)
    return np.diff([round(packet["time_s"] * 1000) for packet in packets]), [packet["size_bytes"] for packet in packets]


def test_tr37885_periodic_traffic():
    gaps_ms, sizes = generated(Tr37885Periodic(), 1)
    assert (set(gaps_ms), sorted(sizes[:5]), sizes[:5]) == ({100}, [190, 190, 190, 190, 300], sizes[5:])
    gaps_ms, sizes = generated(Tr37885Periodic(variant=2), 10, phy=PhySettings(mcs=16))
    assert (set(gaps_ms), sizes.count(1200) / 1000) == ({10}, pytest.approx(0.2, abs=0.04))


def test_tr37885_aperiodic_traffic():
    gaps_ms, sizes = generated(Tr37885Aperiodic(), 60, phy=PhySettings(mcs=22))
    assert gaps_ms.min() >= 50
    assert (gaps_ms.mean(), gaps_ms.std()) == pytest.approx((100, 50), abs=7)
    assert set(sizes) == set(range(200, 2001, 200))


@pytest.mark.parametrize(
    ("speed_kmh", "check_ms", "gap_ms"), [(140, 100, 200), (70, 100, 300), (0, 100, 1000), (0, 70, 980), (300, 10, 100)]
)
def test_cam_intervals_at_a_steady_speed(speed_kmh, check_ms, gap_ms):
    gaps_ms, sizes = generated(EtsiCam(check_ms=check_ms), 4, vx_mps=speed_kmh / 3.6)
    every = math.ceil(500 / gap_ms)
    assert set(gaps_ms) == {gap_ms}
    assert sizes == [190 if index % every else 300 for index in range(len(sizes))]


@pytest.mark.parametrize("changed_mps", [(0.7, 0), (0.1 * math.cos(0.08), 0.1 * math.sin(0.08))])
def test_a_cam_for_speed_or_heading_is_followed_by_three_at_its_interval(changed_mps):
    app, times_ms = EtsiCam(), []
    for time_ms in range(0, 2500, 100):
        velocity_mps = changed_mps if time_ms >= 200 else (0.1, 0)
        obs = SimpleNamespace(
            time_s=time_ms / 1000, position_m=(0, 0), velocity_mps=velocity_mps, speed_mps=math.hypot(*velocity_mps)
        )
        times_ms += [time_ms] * bool(app.generate(obs))
    assert times_ms == [0, 200, 400, 600, 800, 1800]


@pytest.mark.parametrize(("count", "rri_ms"), [(25, 100), (50, 200), (110, 400), (400, 600)])
def test_j2945_follows_the_smoothed_count_within_100_m(count, rri_ms):
    policy, near = J2945(), {100: range(count)}.get
    logged = {}
    chosen = [
        policy.select(SimpleNamespace(time_s=t, neighbours_within=near, log=logged.update)).rri_ms for t in (0, 0.1)
    ]
    assert logged["smoothed_count"] == pytest.approx(count * (1 - 0.95**2))
    assert (
        policy.select(SimpleNamespace(time_s=30, neighbours_within=near, log=logged.update)).rri_ms
        == rri_ms
        >= chosen[0]
        == 100
    )


def test_etsis_cr_limits():
    assert [cr_limit(cbr, 5) for cbr in (0.3, 0.65, 0.8, 0.81)] == [1, 0.03, 0.006, 0.003]
    assert [cr_limit(0.7, priority) for priority in (2, 3, 5, 6)] == [0.02, 0.006, 0.006, 0.004]


def test_aoi_rri_can_minimise_a_cost_instead():
    """The mean age got better and its cost got worse."""
    moves = []
    for policy in (AoiRri(local_age="time-average"), AoiRri(cost="quadratic")):
        for age_ms, cost in ((100, 1), (80, 2)):
            obs = SimpleNamespace(
                time_s=9, previous_rri_ms=50, previous_threshold_dbm=-90, min_free_share=0.2, log=dict
            )
            vars(obs).update(local_aoi_ms=age_ms, local_age_cost=cost, free_share=lambda *_: 1)
            decision = policy.select(obs)
        moves.append((decision.rri_ms, policy.age_cost() and policy.age_cost().shape))
    assert moves == [(45, None), (55, "quadratic")]


@pytest.mark.parametrize(("neighbours", "low_ms", "high_ms"), [(0, 12, 18), (40, 37, 53), (500, 69, 100)])
def test_fresh_rri_draws_from_a_band_that_follows_the_load(neighbours, low_ms, high_ms):
    """15 ms + 1.5 x neighbours / 2 resources a ms, within 18 %, and never past 100 ms."""
    obs = SimpleNamespace(neighbours=range(neighbours), resources_per_ms=2, rng=np.random.default_rng(1), log=dict)
    vars(obs).update(counter_range=lambda _: (7, 21), pool_rri_ms=int)
    assert {FreshRri().select(obs).rri_ms for _ in range(5000)} == set(range(low_ms, high_ms + 1))


@pytest.mark.parametrize(
    ("offset", "generation", "counter"), [(6, "periodic", 75), (7, "periodic", 25), (6, "just-in-time", 25)]
)
def test_fresh_rri_holds_a_resource_longer_if_its_wait_is_short(offset, generation, counter):
    sim, nodes = line([0])
    pin(nodes, [offset], rri=FreshRri(base_ms=20, jitter=0), app=PeriodicBsm(generation=generation))
    selections = record(sim, "resource_selected")
    sim.advance(2)
    assert (selections[0]["counter"], selections[1]["time_s"]) == (counter, counter * 0.02)


def test_lookahead_avoids_what_only_a_later_repetition_would_hit():
    """Slots 3, 10, 17 ... are reserved. Five packets 10 apart miss them all only from two phases in seven."""
    phases = set()
    for seed in range(12):
        sim, nodes = line([0, 100], phy=PhySettings(subchannels=2), seed=seed)
        pin(nodes[:1], [3], rri=Holds(7))
        Stack(Holds(10, 5), "lookahead:earliness=0", mac=MacSettings(listen_ms=20, stagger_ms=0)).install(nodes[1])
        selections = record(sim, "resource_selected", nodes=[1])
        sim.advance(0.021)
        phases.add(selections[0]["slot"] % 7)
    assert phases == {phase for phase in range(7) if all((phase + 10 * j) % 7 != 3 for j in range(5))} == {2, 6}


@pytest.mark.parametrize(("silence", "avoided"), [("jammed", True), ("left", False)])
def test_lookahead_trusts_an_unheard_reservation_while_its_resource_is_loud(silence, avoided):
    """Slots 5 and 25 were heard. Slot 45 was a collision, or empty. Slot 65 is the one in question."""
    sim, nodes = line([0, 100, -100], phy=PhySettings(subchannels=2))
    pin(
        nodes[1:2], [5], rri=Holds(20), app=Timetable(dict.fromkeys([0, 20, 40][: 2 + (silence == "jammed")], Packet()))
    )
    pin(nodes[2:], [5], rri=Holds(20), app=Timetable({40: Packet()} if silence == "jammed" else {}))
    Stack(Holds(20, 1), "lookahead:earliness=0", mac=MacSettings(listen_ms=50, stagger_ms=0)).install(nodes[0])
    selections = record(sim, "resource_selected", nodes=[0])
    sim.advance(0.051)
    assert selections[0]["candidates"] == 20 - avoided
