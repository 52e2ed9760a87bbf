"""Metrics of one's own, and results as tables and figures."""

import copy

import numpy as np
import pytest
from helpers import AT_ONCE, Pinned, line, pin
from matplotlib.figure import Figure

from v2xstack import App, Mac, Result, RriPolicy, SettingError, Simulation, Stack


def pair():
    sim, nodes = line([0, 100], warmup_s=0)
    pin(nodes, [10, 30])
    return sim, nodes


def test_values_count_before_during_and_after_a_run(tmp_path):
    sim, _ = pair()
    sim.record(gap_m=4, never=None)
    sim.schedule(0.1, lambda: sim.record(gap_m=np.float32(1), arrived=np.True_))
    first = sim.run(0.2)
    sim.record(gap_m=2.5, later=7)
    assert first.recorded == {"gap_m": 2.5, "never": None, "arrived": 1, "later": 7}
    assert first.recordings["gap_m"] == {"count": 3, "mean": 2.5, "sum": 7.5, "min": 1, "max": 4, "last": 2.5}
    assert first.scalars()["later"] == first.to_frame()["later"][0] == 7
    sim.schedule(0.3, lambda: sim.record(later=1))
    assert (sim.run(0.4).recorded["later"], first.recorded["later"]) == (4, 7)
    first.save(tmp_path)
    assert Result.load(tmp_path) == first


def test_every_layer_can_record():
    class Policy(RriPolicy):
        def select(self, obs):
            obs.record(policy=obs.node)
            return 100

    class Selector(Pinned):
        def candidates(self, request):
            request.record(selector=request.rri_ms)
            return super().candidates(request)

    class Greeter(App):
        def start(self, port):
            port.record(app=5)

    class Idle(Mac):
        def send(self, packet):
            self.phy.record(mac=packet.size_bytes)
            self.phy.drop(packet, "idle")

    sim, nodes = line([0, 100, 200], warmup_s=0)
    Stack(rri=Policy(), selector=Selector(), flows={"hello": Greeter()}, mac=AT_ONCE).install(nodes[:2])
    Stack(mac=Idle(), mac_settings=AT_ONCE).install(nodes[2])
    assert sim.run(0.2).recorded == {"app": 5, "mac": 190, "policy": 0.5, "selector": 100}


@pytest.mark.parametrize("held", [lambda sim: sim, lambda sim: sim.record, lambda sim: [sim]])
def test_the_copies_of_a_plugin_record_in_the_simulation_that_it_was_given(held):
    class Policy(RriPolicy):
        def __init__(self, target):
            self.target = target

        def select(self, obs):
            target = self.target[0] if isinstance(self.target, list) else self.target
            getattr(target, "record", target)(node_id=obs.node)
            return 100

    sim, nodes = line([0, 100], warmup_s=0)
    pin(nodes, [10, 30], rri=Policy(held(sim)))
    result = sim.run(0.2)
    assert result.recordings["node_id"]["count"] == 2
    assert "0x" not in str(result.settings)
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(sim)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"aoi_ms": 1}, "of their own"),
        ({"seed": 1}, "of their own"),
        ({"a.b": 1}, "full stop"),
        ({"x": "1"}, "finite number"),
        ({"x": [1]}, "finite number"),
        ({"fine": 1, "x": float("nan")}, "or None"),
    ],
)
def test_what_could_mislead_is_refused_whole(values, words):
    sim = Simulation()
    with pytest.raises(SettingError, match=words):
        sim.record(**values)
    assert sim.run(0.1).recorded == {}


@pytest.fixture(scope="module")
def result():
    sim, _ = pair()
    sim.watch("<b>$x$", senders=[0])
    sim.record(**{"<i>": 1.5})
    return sim.run(1)


def test_a_result_is_a_table_in_a_notebook_and_names_stay_text(result):
    page = result._repr_html_()
    assert "<td>&lt;b&gt;$x$</td>" in page
    assert "<td>&lt;i&gt;</td><td>1</td><td>1.5</td>" in page
    assert "<td>latency_ms</td><td>11</td>" in result.group([0])._repr_html_()
    assert "<th>p99</th>" in result.distribution("latency_ms")._repr_html_()


def test_each_table_is_a_frame(result):
    assert result.to_frame("nodes")["latency_ms"].tolist() == [11, 31]
    assert [len(result.to_frame(name)) for name in ("over_time", "pdr_by_distance", "recordings")] == [10, 20, 1]
    with pytest.raises(SettingError, match="nodes"):
        result.to_frame("node")


def test_plots_go_into_given_axes(result):
    left, middle, right = Figure().subplots(1, 3)
    assert result.plot(ax=left) is left
    result.plot(panels="latency_by_distance", ax=middle)
    assert (left.lines[0].get_ydata()[4], middle.lines[0].get_ydata()[4]) == (1, 21)
    for kind in ("ecdf", "ccdf"):
        result.distribution("latency_ms").plot(kind=kind, ax=right)
    assert [each.get_ydata().tolist() for each in right.lines] == [[0, 0.5, 1], [1, 0.5, 0]]
    assert right.lines[0].get_color() != right.lines[1].get_color()
    with pytest.raises(SettingError, match="pdr_by_distance"):
        result.plot(panels="pdr_by_dist")
