"""What a sweep makes of its trials, against numbers worked by hand."""

import math
import shutil

import numpy as np
import pytest
from helpers import ROOT
from made_up_sweeps import T, delivered, simulated, sweep_of

from v2xmodels.mobility import Highway
from v2xmodels.rri import FixedRri
from v2xstack import Packet, Scenario, SettingError, Simulation, Stack, Sweep, V2xError, V2xWarning, run_sweep
from v2xstack.experiments.statistics import jackknife, mean_of, with_each_left_out


def close(*numbers):
    return pytest.approx(numbers, rel=1e-4)


def test_the_jackknife_of_a_mean_is_the_t_interval():
    values = [3.0, 1.0, 4.0, 1.5, 9.0]
    sums = with_each_left_out([np.array([value, 1]) for value in values], np.add)
    assert [total for total, _ in sums] == [18.5, 15.5, 17.5, 14.5, 17, 9.5]
    assert jackknife([total / count for total, count in sums]) == close(*mean_of(values))
    assert (jackknife([4]), jackknife([4, None, 3]), jackknife([])) == ((4, None, 1), (4, None, 2), (None, None, 0))


def test_recorded_metrics_watches_and_flows_reach_every_table():
    def run(mine, age_ms, received, attempts):
        flows = {"warning": {"latency_ms": age_ms / 10, **delivered(1, 2)}}
        platoon = {"aoi_ms": age_ms, **delivered(received, attempts), "other_flows": flows}
        return simulated(recorded={"mine": mine}, watched={"platoon": platoon}, other_flows=flows)

    runs = {"a": [run(1, 100, 90, 100), run(3, 200, 1, 10)], "b": [run(2, 50, 5, 10), run(6, 130, 5, 10)]}
    sweep, a, b = sweep_of(["scheme"], runs), {"scheme": "a"}, {"scheme": "b"}
    assert sweep.estimate("mine", a) == close(2, T[1], 2)
    assert sweep.estimate("platoon.pdr", a).value == 91 / 110
    assert sweep.compare("platoon.aoi_ms", b, a).difference == close(-60, 10 * T[1], 2)
    assert [row["platoon.warning.latency_ms"] for row in sweep.rows()] == [10, 20, 5, 13]
    assert [(row["mine"], row["warning.latency_ms"]) for row in sweep.summary()] == [(2, 15), (4, 9)]
    (row,) = sweep.comparisons()
    assert (row["mine_change"], row["platoon.aoi_ms_change"], row["warning.latency_ms_difference"]) == (1, -0.4, -6)
    with pytest.raises(SettingError, match=r"did you mean 'platoon\.aoi_ms'"):
        sweep.estimate("platon.aoi_ms", a)


def test_a_value_that_some_trials_lack_is_never_averaged_silently():
    sweep = sweep_of(["n"], {"a": [{"x": 1}, {"x": None}, {"x": 3}], "b": [{"x": 2}, {"x": 9}, {"x": 6}]})
    with pytest.warns(V2xWarning, match="x is undefined in 1 of 3 trials"):
        assert sweep.estimate("x", {"n": "a"}) == close(2, T[1], 2)
    with pytest.warns(V2xWarning, match="1 of 3 trials"):
        assert sweep.compare("x", {"n": "b"}, {"n": "a"}).difference == close(2, T[1], 2)
    for plot in (lambda: sweep.plot("x"), lambda: sweep.plot_gain("x", {"n": "a"})):
        with pytest.warns(V2xWarning, match="1 of 3 trials"):
            plot()
    assert [row["x_trials"] for row in sweep.summary()] == [2, 3]
    assert sweep.comparisons()[0]["x_difference_trials"] == 2
    assert "(2 of 3)" in sweep.to_latex()
    assert "(2 of 3)" in sweep._repr_html_()


def ranged(*received):
    return simulated(bins=[{"received": count, "total": 100} for count in received], pdr90_range_m=None)


def test_the_range_is_that_of_the_pooled_curve_though_one_trial_never_falls_so_far():
    """At 150 m: 0.95, 0.7 and 0.6. Pooled, 0.75 gives 90 m; without each, 0.65, 0.775 and 0.825 give these."""
    sweep = sweep_of(["n"], {"a": [ranged(100, 95), ranged(100, 70), ranged(100, 60)], "b": [ranged(100, 50)] * 3})
    without = np.array([50 + 10 / 0.35, 50 + 10 / 0.225, 50 + 10 / 0.175])
    margin = T[2] * math.sqrt(2 / 3 * ((without - without.mean()) ** 2).sum())
    assert sweep.estimate("pdr90_range_m", {"n": "a"}) == close(90, margin, 3)
    difference, change = sweep.compare("pdr90_range_m", {"n": "a"}, {"n": "b"})
    assert (*difference, *change) == close(20, margin, 3, 20 / 70, margin / 70, 3)
    assert sweep_of([], {(): [ranged(100, 99), ranged(100, 85)]}).estimate("pdr90_range_m", {}).value is None


def test_distributions_add_their_weights():
    """The runs' medians are 1, 10 and 10; that of all eight receptions is 1. Without each trial: 10, 1 and 1."""
    runs = [simulated([1] * 5), simulated([10]), simulated([10, 20])]
    sweep = sweep_of([], {(): [run | {"other_flows": {"warning": run}} for run in runs]})
    latency = sweep.distribution("warning.latency_ms", {})
    assert latency.quantile(0.5) == sweep.estimate("latency_p50_ms", {}) == close(1, 6 * T[2], 3)
    assert sweep.estimate("warning.latency_p99.9_ms", {}).value == 20
    assert (latency.mean.value, latency.pooled.weight) == (45 / 8, 8)
    # Above 5 ms: 0 of 5, 1 of 1 and 2 of 2. The residuals about 3/8 are -15/8, 5/8 and 10/8.
    margin = T[2] * math.sqrt(350 / 64 / 6) / (8 / 3)
    assert (*latency.ccdf(5), *latency.cdf(5)) == close(3 / 8, margin, 3, 5 / 8, margin, 3)
    assert latency.to_frame()["ccdf"].tolist() == [3 / 8, 1 / 8, 0]
    assert "50 % 1.0 ± 25.8" in repr(latency)
    with pytest.raises(SettingError, match="one number"):
        latency.cdf([1, 2])


def test_the_stored_percentiles_of_the_age_are_pooled_too():
    """An age spread evenly over 0 to 1 ms for 90 slots, and over 9 to 10 ms for 10."""
    runs = [simulated(ages=[90], aoi_p95_ms=0.95), simulated(ages=[0] * 9 + [10], aoi_p95_ms=9.95)]
    assert sweep_of([], {(): runs}).summary()[0]["aoi_p95_ms"] == pytest.approx(9.5)


def test_a_trial_without_receptions_weighs_nothing():
    sweep = sweep_of(["n"], {1: [simulated([]), simulated([4])], 2: [simulated([])] * 2})
    some, none = (sweep.distribution("latency_ms", {"n": n}) for n in (1, 2))
    assert (some.quantile(0.5), some.mean.value, some.cdf(4).value) == ((4, None, 2), 4, 1)
    assert (none.quantile(0.5).value, none.mean.value, none.ccdf(1).value) == (None, None, None)


def test_intervals_of_a_percentile_cover_the_truth_though_receptions_are_alike_within_a_trial():
    """A trial's latencies are even over 100 ms from its own start, even over 0 to 99 ms: a median of 99 ms."""
    rng = np.random.default_rng(1)

    def covers():
        runs = [simulated((rng.integers(100) + rng.integers(100, size=200)).tolist()) for _ in range(8)]
        median = sweep_of([], {(): runs}).estimate("latency_p50_ms", {})
        return median.low <= 99 <= median.high

    assert 0.88 < np.mean([covers() for _ in range(150)]) < 1


def test_age_and_latency_by_distance_are_pooled_by_their_weights():
    def run(age_ms, time_s, latency_ms, count):
        row = {"aoi_ms": age_ms, "pair_time_s": time_s, "latency_ms": latency_ms, "deliveries": count}
        return simulated(watched={"w": simulated(bins=[row | {"received": count, "total": 10}])})

    sweep = sweep_of([], {(): [run(100, 3, 8, 4), run(200, 1, None, 0)]})
    # 125 ms leaves residuals of -75 and 75 ms s, over a mean weight of 2 s.
    (row,) = sweep.by_distance("w.aoi_ms", {})
    assert tuple(row.values()) == close(0, 100, 125, 125 - 37.5 * T[1], 125 + 37.5 * T[1])
    assert [sweep.by_distance(name, {})[0][name] for name in ("w.latency_ms", "w.pdr")] == [8, 0.2]
    with pytest.raises(SettingError, match="unknown metric by distance 'cbr'"):
        sweep.by_distance("cbr", {})


def test_a_function_of_real_runs_is_pooled_like_their_results():
    def study(seed, rri):
        sim = Simulation(seed=seed, warmup_s=0)
        cars = sim.add_vehicles(Highway(density_per_km=30, length_m=300))
        Stack(rri=rri).install(cars)
        sim.watch("few", senders=cars[:3], receivers=cars[:3])
        sim.schedule(0.2, lambda: cars[0].send(Packet(100), flow="warning"))
        sim.record(mine=seed)
        return sim.run(until_s=1)

    sweep, point = run_sweep(study, {"rri": [FixedRri(20), FixedRri(50)]}, trials=2, jobs=1), {"rri": FixedRri(50)}
    few = [study(seed, FixedRri(50)).watched["few"] for seed in (1, 2)]
    assert sweep.estimate("mine", point).value == 1.5
    assert sweep.estimate("few.pdr", point).value == sum(r.received for r in few) / sum(r.attempts for r in few)
    assert sweep.distribution("few.latency_ms", point).pooled.weight == sum(r.received for r in few)
    assert {"few.warning.pdr", "warning.latency_ms"} <= set(sweep.to_frame("summary"))
    assert sweep.lacks == []


def test_any_axes_and_runs_that_are_numbers_alone():
    runs = {
        (rri, limit): [{"pdr": 0.5, "ok": True}, {"pdr": 0.7, "ok": False}] for rri in (1, 2) for limit in (None, 3)
    }
    sweep = sweep_of(["rri", "mobility"], runs)
    assert (sweep.x_axis, sweep.scheme_axes(), sweep.metrics) == ("rri", ["mobility"], ["pdr", "ok"])
    assert [(row["pdr"], row["ok"]) for row in sweep.summary()] == [(0.6, 0.5)] * 4
    assert sweep.where(mobility=None, rri=[2]).points() == [{"rri": 2, "mobility": None}]
    assert repr(sweep) == "<Sweep of 8 run(s) at rri (2) by mobility (2)>"
    with pytest.raises(V2xError, match="must return the run's Result"):
        sweep.distribution("aoi_ms", {"rri": 1, "mobility": 3})
    with pytest.raises(SettingError, match="to be one of"):
        sweep.where(rri=7)


def test_a_metric_does_not_replace_an_axis_of_its_name():
    sweep = sweep_of(["vehicles"], {10: [{"vehicles": 13}], 20: [{"vehicles": 23}]})
    assert sweep.rows()[0] == {"vehicles": 10, "seed": 1, "vehicles_": 13}
    assert sweep.to_frame("summary")[["vehicles", "vehicles_"]].values.tolist() == [[10, 13], [20, 23]]


def test_a_sweep_of_an_earlier_release_says_what_it_lacks(tmp_path):
    sweep = Sweep.load(shutil.copytree(ROOT / "tests/released/0.1.0/sweep", tmp_path / "old"))
    point = sweep.points()[0]
    totals = "packets_heard energy_mj transmissions_per_packet goodput_kbps slots_sending slots_sensing slots_asleep"
    assert sweep.lacks == ["distributions", "age and latency by distance", *totals.split()]
    assert sweep.estimate("aoi_p99_ms", point) == mean_of([run["aoi_p99_ms"] for run in sweep.results(point)])
    assert len(sweep.by_distance("pdr", point)) == len(sweep.results(point)[0]["pdr_by_distance"])
    assert "an earlier release" in sweep._repr_html_()
    for ask, name in ((sweep.distribution, "aoi_ms"), (sweep.by_distance, "aoi_ms"), (sweep.estimate, "energy_mj")):
        with pytest.raises(V2xError, match="as an earlier release stored it"):
            ask(name, point)


def test_a_sweep_without_distributions_says_why():
    small = Scenario({"duration_s": 1, "mobility.density_per_km": 5, "metrics.distributions": False})
    with pytest.raises(V2xError, match=r"no distributions, as metrics\.distributions was off"):
        run_sweep(small, {}, trials=1, jobs=1).plot_distribution()


def test_a_recorded_metric_that_is_named_like_a_percentile_keeps_its_own_values():
    runs = {
        scheme: [simulated([50], recorded={"latency_p99_ms": value}) for value in values]
        for scheme, values in {"old": (1, 3), "new": (4, 6)}.items()
    }
    sweep, old, new = sweep_of(["scheme"], runs), {"scheme": "old"}, {"scheme": "new"}
    assert sweep.estimate("latency_p99_ms", old) == close(2, T[1], 2)
    assert sweep.compare("latency_p99_ms", new, old).difference.value == 3
    assert sweep.estimate("latency_p90_ms", old).value == 50


@pytest.mark.parametrize("counts", [{"attempts": 7}, {"received": 7}, {"received": None, "attempts": 7}])
def test_a_pdr_without_both_of_its_counts_is_the_mean_of_the_runs(counts):
    sweep = sweep_of(["load"], {1: [{"pdr": 0.2, **counts}, {"pdr": 0.4, **counts}]})
    assert sweep.estimate("pdr", {}) == close(0.3, 0.1 * T[1], 2)


def test_a_ratio_to_which_one_trial_alone_adds_has_no_interval():
    def run(latencies_ms, received, total):
        return simulated(latencies_ms, bins=[{"received": received, "total": total}], **delivered(received, total))

    sweep = sweep_of(["load"], {1: [run([4, 6], 2, 4), run([], 0, 0), run([], 0, 0)]})
    assert sweep.estimate("pdr", {})[:2] == (0.5, None)
    assert sweep.distribution("latency_ms", {}).mean[:2] == (5, None)
    assert [(row["pdr"], row["pdr_low"]) for row in sweep.by_distance("pdr", {})] == [(0.5, None)]
