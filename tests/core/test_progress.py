"""The time left is that of the work, and a notebook gets one bar. The clock is the test's own."""

import sys
import types

import pytest

from v2xstack.core import compile_time, progress
from v2xstack.experiments.forecast import Cost, Forecast
from v2xstack.experiments.plan import Job


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    for module in (compile_time, progress):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(compile_time, "_clock", compile_time._Clock())
    return clock


@pytest.fixture
def outputs(monkeypatch):
    """For each output of a notebook, the texts that it has had."""
    outputs = []

    def display(content, **_):
        outputs.append(texts := [content["text/plain"]])
        return types.SimpleNamespace(update=lambda content, **_: texts.append(content["text/plain"]))

    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    return outputs


def test_setting_up_and_compiling_are_not_taken_for_the_pace(clock, capsys):
    show = progress.progress_function(True, "Steps", 10)
    for done, work_s, compiling_s in ((0, 0, 0), (1, 50, 0), (2, 3, 30), (3, 3, 0)):
        compile_time.pause()
        clock.now_s += compiling_s
        compile_time.resume()
        clock.now_s += work_s
        show(done)
    lines = ["0 of 10", "1 of 10", "2 of 10, about 24 s left", "3 of 10, about 21 s left"]
    assert capsys.readouterr().err.splitlines() == [f"Steps: {line}" for line in lines]


def test_a_sweep_is_forecast_point_by_point_over_its_workers():
    jobs = [Job({"cost": cost}, seed, None, {}, []) for seed in range(10) for cost in (1, 9)]
    forecast, left_s = Forecast(jobs), []
    for job, start_s, worker in zip(jobs, [40, 40, 0, 0, 0, 0], "ababab", strict=False):
        forecast.add(job, Cost(job.point["cost"] + start_s, worker))
        left_s.append(forecast.left_s())
    assert left_s == [None] * 4 + [(7 * 1 + 8 * 9) / 2, (7 * 1 + 7 * 9) / 2]


def work(clock, asked, seconds):
    show = progress.progress_function(asked, "Steps", 100)
    for done in range(1, 101) if show else ():
        clock.now_s += seconds / 100
        show(done)


def test_a_notebook_has_one_bar_which_stays_only_if_it_was_asked_for(clock, outputs, capsys):
    work(clock, None, 1)
    work(clock, False, 10)
    with progress.as_inner_work():
        work(clock, True, 10)
    assert outputs == []
    work(clock, True, 10)
    work(clock, None, 10)
    assert [texts[-1] for texts in outputs] == ["Steps: 100 of 100", ""]
    assert all(10 < len(texts) < 45 for texts in outputs)
    assert capsys.readouterr().err == ""
