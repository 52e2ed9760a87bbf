"""Distributions, means by distance, range and energy, against timelines worked out by hand."""

import json

import numpy as np
import pytest
from helpers import AT_ONCE, ROOT, Timetable, line, pin

from v2xstack import (
    Decision,
    Distribution,
    InputFileError,
    Mac,
    Packet,
    PhySettings,
    Result,
    RriPolicy,
    SettingError,
    Stack,
    V2xError,
)
from v2xstack.medium.binning import bin_limits, bins_below
from v2xstack.metrics.measures import range_at_pdr


class Delays(Mac):
    """Each packet arrives as many slots after it was generated as its payload says."""

    def send(self, packet):
        self.phy.transmit(packet, slot=self.phy.slot + packet.payload - 1, subchannel=0)


def timeline(latencies_by_ms, until_s, x_m=(0, 110), warmup_s=0, **options):
    """Node 0 sends, and the others listen. Only its links are measured."""
    sim, nodes = line(x_m, warmup_s=warmup_s, **options)
    Stack(app=Timetable({})).install(nodes)
    packets = {ms: Packet(190, payload=slots) for ms, slots in latencies_by_ms.items()}
    Stack(app=Timetable(packets), mac=Delays(), mac_settings=AT_ONCE).install(nodes[0])
    sim.watch("link", senders=[0])
    return sim.run(until_s)


@pytest.fixture(scope="module")
def worked():
    """Received at 10, 120, 210 and 540 ms, the age runs 0-10, 10-120, 20-110, 10-340 and 40-100."""
    return timeline({0: 10, 100: 20, 200: 10, 500: 40}, 0.6)


def test_the_distributions_over_receptions(worked):
    link = worked.watched["link"]
    expected = {"latency_ms": [10, 10, 20, 40], "peak_aoi_ms": [110, 120, 340], "inter_reception_ms": [90, 110, 330]}
    for metric, values_ms in expected.items():
        found = link.distribution(metric)
        assert [found.quantile((rank + 1) / len(values_ms)) for rank in range(len(values_ms))] == values_ms
        assert (found.weight, found.quantile(0)) == (len(values_ms), values_ms[0])
        assert found.mean == pytest.approx(np.mean(values_ms)) == getattr(link, metric)
    latency = link.distribution("latency_ms")
    assert latency.cdf([9.9, 10, 39, 40]).tolist() == [0, 0.5, 0.75, 1]
    assert (latency.ccdf(10), latency.ccdf(40), latency.quantile(0.51)) == (0.5, 0, 20)
    assert latency.to_frame().to_dict("list") == {
        "latency_ms": [10, 20, 40],
        "cdf": [0.5, 0.75, 1],
        "ccdf": [0.5, 0.25, 0],
    }


def test_the_distribution_of_the_age_over_time(worked):
    """Of 600 ms, 10 are spent below 10, 30 below 20, 90 below 40, 330 below 100 and 380 below 120."""
    age = worked.watched["link"].distribution("aoi_ms")
    assert age.cdf([10, 20, 40, 100, 120, 340]) == pytest.approx(np.array([10, 30, 90, 330, 380, 600]) / 600)
    assert [age.quantile(share) for share in (0, 0.5, 0.95, 1)] == pytest.approx([0, 92.5, 310, 340])
    assert (age.weight, age.ccdf(280)) == (0.6, pytest.approx(0.1))
    assert age.mean == pytest.approx((10 * 5 + 110 * 65 + 90 * 65 + 330 * 175 + 60 * 70) / 600)


def test_a_warmup_within_an_update_cuts_every_distribution():
    link = timeline({0: 10, 100: 20, 200: 10, 500: 40}, 0.6, warmup_s=0.15).watched["link"]
    assert link.distribution("latency_ms").points().tolist() == [10, 40]
    assert link.distribution("peak_aoi_ms").points().tolist() == [110, 340]
    assert link.distribution("aoi_ms").cdf(100) == pytest.approx((50 + 90 + 60) / 450)
    assert link.pdr_by_distance[4]["aoi_ms"] == pytest.approx((60 * 80 + 330 * 175 + 60 * 70) / 450)


def test_slots_of_a_quarter_ms_give_quarters():
    phy = PhySettings(spacing_khz=60, bandwidth_mhz=40)
    link = timeline({0: 3, 100: 10}, 0.2, phy=phy).watched["link"]
    assert link.distribution("latency_ms").points().tolist() == [0.75, 2.5]
    assert link.distribution("inter_reception_ms").quantile(0.5) == 101.75
    assert link.energy_mj == pytest.approx(2 * 10**2.3 * 0.25e-3)


def test_pooling_weighs_each_run_by_what_it_holds(worked):
    several = [each.watched["link"] for each in (worked, timeline({0: 90}, 0.2))]
    latency, age = (
        Distribution.pooled(each.distribution(name) for each in several) for name in ("latency_ms", "aoi_ms")
    )
    assert (latency.quantile(0.5), latency.mean, latency.ccdf(40)) == (20, 34, 0.2)
    assert age.cdf(100) == pytest.approx((330 + 100) / 800)
    for wrong in ([], [latency, age]):
        with pytest.raises(SettingError, match="one metric"):
            Distribution.pooled(wrong)


def test_long_spans_are_binned_within_the_stated_error():
    """5000 lies in a bin of 32 slots, from 4992. The age of 0 to 5010, and then of 10 to 1000, stays exact in sum."""
    link = timeline({0: 10, 5000: 10}, 6).watched["link"]
    gaps, age = link.distribution("inter_reception_ms"), link.distribution("aoi_ms")
    assert (gaps.quantile(0.5), gaps.mean) == (4992 + 15.5, 5000)
    assert age.ccdf([2048, 4096, 4992]) == pytest.approx(np.array([2962, 914, 18]) / 6000)


def test_bins_follow_each_other_and_cover_their_span():
    limits = bin_limits(2048, bins_below(2048, 2**31))
    assert limits[[0, 2047, 2048, 2049, 2176, 2177]].tolist() == [0, 2047, 2048, 2064, 4096, 4128]
    assert limits[-1] >= 2**31
    assert (np.diff(limits)[2048:] / limits[2048:-1]).max() == 1 / 128


def test_age_and_latency_by_distance():
    """Receivers at 30 and 110 m hear all. One at 290 m is in range, and hears nothing at this power."""
    result = timeline({0: 10, 100: 30}, 0.2, x_m=(0, 30, 110, -290), phy={"power_dbm": 10}).watched["link"]
    rows = {row["from_m"]: row for row in result.pdr_by_distance if row["pair_time_s"]}
    columns = ("pdr", "aoi_ms", "pair_time_s", "latency_ms", "deliveries")
    heard = pytest.approx([1, (130 * 65 + 70 * 65) / 200, 0.2, 20, 2])
    assert {from_m: [row[name] for name in columns] for from_m, row in rows.items()} == {
        25: heard,
        100: heard,
        275: [0, 100, 0.2, None, 0],
    }
    assert result.pdr90_range_m == pytest.approx(112.5 + 0.1 * 175)
    assert result.range_m(0.5) == 200


@pytest.mark.parametrize(
    ("pdrs", "range_m"),
    [
        ([1, 0.95, 0.85, 0.95, 0.5], 20),
        ([1, 0.9, 0.8], 15),
        ([1, None, 0.8], 15),
        ([0.8, 0.95], 0),
        ([None, 0.8], None),
        ([1, 0.9], None),
        ([None], None),
    ],
)
def test_the_range_is_where_the_pdr_first_falls_below(pdrs, range_m):
    rows = [{"from_m": 10 * index, "to_m": 10 * index + 10, "pdr": pdr} for index, pdr in enumerate(pdrs)]
    assert range_at_pdr(rows) == pytest.approx(range_m)


def test_each_node_has_what_it_heard_and_the_energy_that_it_radiated():
    """Node 0 chooses 20 dBm. Node 2 is out of range of both, and decodes node 1, which is 300 m away."""

    class Quiet(RriPolicy):
        def select(self, obs):
            return Decision(50, power_dbm=20)

    sim, nodes = line([0, 250, 550], warmup_s=1, metrics={"range_m": 275})
    pin(nodes[:1], [10], rri=Quiet())
    pin(nodes[1:], [20, 30])
    result = sim.run(2)
    assert [(row["packets_sent"], row["packets_heard"]) for row in result.nodes] == [(20, 10), (10, 30), (10, 10)]
    assert [row["energy_mj"] for row in result.nodes] == pytest.approx([2, 10**0.3, 10**0.3])
    assert (result.packets_heard, result.received, result.group([1, 2]).packets_heard) == (50, 30, 40)


def test_an_empty_distribution_has_no_figures():
    latency = timeline({}, 0.1).distribution("latency_ms")
    assert (latency.weight, latency.mean, latency.quantile(0.5), latency.cdf(1)) == (0, None, None, None)
    assert np.isnan(latency.ccdf([1, 2])).all()
    assert latency.plot().axes[0].get_xlabel() == "Latency (ms)"


def test_mistakes_are_named(worked):
    with pytest.raises(SettingError, match="latency_ms"):
        worked.distribution("latency")
    for share in (99, -0.1, float("nan"), "0.5"):
        with pytest.raises(SettingError, match="from 0 to 1"):
            worked.distribution("aoi_ms").quantile(share)
    with pytest.raises(SettingError, match="at most 1"):
        worked.range_m(90)


def test_they_are_stored_with_the_result(worked, tmp_path):
    worked.save(tmp_path)
    assert Result.load(tmp_path) == worked
    stored = json.loads((tmp_path / "result.json").read_text())
    stored["distributions"]["aoi_ms"]["counts"] = "1 x"
    (tmp_path / "result.json").write_text(json.dumps(stored))
    with pytest.raises(InputFileError, match="damaged"):
        Result.load(tmp_path).distribution("aoi_ms")


def test_they_can_be_turned_off_and_change_nothing_else(worked):
    result = timeline({0: 10, 100: 20, 200: 10, 500: 40}, 0.6, metrics={"distributions": False})
    assert (result.scalars(), worked.lacks) == (worked.scalars(), [])
    with pytest.raises(V2xError, match=r"metrics\.distributions was off"):
        result.distribution("aoi_ms")


def test_a_result_of_an_earlier_release_says_what_it_lacks():
    result = Result.load(ROOT / "tests/released/0.1.0/result")
    totals = "packets_heard energy_mj transmissions_per_packet goodput_kbps slots_sending slots_sensing slots_asleep"
    assert result.lacks == [*totals.split(), "distributions", "aoi_by_distance", "latency_by_distance"]
    assert (result.energy_mj, result.group([0]).packets_heard, result.watched, result.recorded) == (None, None, {}, {})
    assert result.pdr90_range_m == range_at_pdr(result.pdr_by_distance)
    assert "lacks packets_heard" in result._repr_html_()
    for ask in (lambda: result.distribution("aoi_ms"), lambda: result.plot(panels="aoi_by_distance")):
        with pytest.raises(V2xError, match="an earlier release stored it"):
            ask()
