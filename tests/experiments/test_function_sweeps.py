"""Any function is a sweep: it gets its seed and axes, is never mistaken for an edited one, and misuse is refused."""

import concurrent.futures
import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from v2xmodels.rri import FixedRri
from v2xstack import Scenario, SettingError, Sweep, V2xWarning, run_sweep
from v2xstack.experiments.labels import label

SCRIPT = '''
import functools
import numpy as np
from v2xstack import RriPolicy, Scenario, Simulation, Stack

GAIN, TABLE = 2, [[1, 2], [3]]
class Slow(RriPolicy):
    def select(self, obs): return 100
class Quick(RriPolicy):
    def select(self, obs): return 20
CHOSEN = Slow
@functools.cache
def helper(x, offset=0): return GAIN * x + offset + len(TABLE[0])
def making(extra):
    def study(seed, x):
        """Its help."""
        kinds = Slow, Quick, CHOSEN
        return {"y": helper(x, offset=1) + extra + seed + kinds[2]().select(None) + np.ones(1).size}
    return study
study = making(10)

def simulate(seed, rri="fixed:50"):
    sim = Simulation(seed=seed, warmup_s=0.3)
    Stack(rri=rri).install(sim.add_vehicles("fixed-positions:x_m=[0,50]"))
    return sim.run(until_s=0.5)
'''
CHANGED = "the function study, or something that it uses, has changed"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def defined(name="study", more="", script=SCRIPT):
    names = {"__name__": "__main__"}
    exec(script + more, names)
    return names[name]


def sweep(function, axes=None, **options):
    return run_sweep(function, {"x": [1]} if axes is None else axes, **{"trials": 1, "jobs": 1, "out": "s"} | options)


def to_do(function, axes=None, **options):
    calls = []
    sweep(function, axes, progress=lambda done, total: calls.append(total), **options)
    return calls[0]


def test_every_point_gets_the_same_seeds_from_the_chosen_one():
    done = sweep(defined("f", "f = lambda seed, x: {'y': 10 * x + seed}"), {"x": [2, 1]}, trials=3, seed=5)
    assert [(row["x"], row["seed"], row["y"]) for row in done.rows()] == [
        (x, seed, 10 * x + seed) for x in (1, 2) for seed in (5, 6, 7)
    ]
    # 15, 16 and 17 have a standard deviation of 1, and t is 4.303 for two degrees of freedom.
    assert done.estimate("y", {"x": 1})[:2] == pytest.approx((16, 4.303 / 3**0.5), rel=1e-3)
    assert done.compare("y", {"x": 2}, {"x": 1}).difference[:2] == (10, 0)
    assert Sweep.load("s").rows() == done.rows()


def test_the_first_seed_of_a_scenario_can_be_chosen_too():
    scenario = Scenario({"duration_s": 0.3, "mobility.density_per_km": 1})
    assert [row["seed"] for row in sweep(scenario, {}, trials=2, seed=7).rows()] == [7, 8]


def test_a_result_is_stored_with_its_settings_and_any_workers_give_the_same():
    names = {"__name__": "__main__"}
    exec(SCRIPT, names)
    axes = {"rri": [names["Quick"], FixedRri(rri_ms=50), "fixed:100"]}
    here = sweep(names["simulate"], axes, trials=2)
    assert here.axes == {"rri": ["Quick", "fixed:rri_ms=50", "fixed:100"]}
    assert [row["mean_rri_ms"] for row in here.rows()] == pytest.approx([20, 20, 50, 50, 100, 100])
    assert here.settings["stacks"][0]["rri"] == {"model": "Quick"}
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert sweep(names["simulate"], axes, trials=2, out=None, jobs=None, executor=pool).rows() == here.rows()


def test_values_arrive_unchanged_and_keep_their_order():
    values = ["b", None, 2.0, "a", [1, (2, 3)], True, np.float32(0.5), FixedRri, {"k": 1}, float("inf"), Path("p")]
    more = "seen = []\ndef f(seed, x): seen.append(x); return {'y': 1}"
    function = defined("f", more)
    labels = ["b", None, 2, "a", "[1,[2,3]]", True, 0.5, "fixed", '{"k":1}', "inf", "p"]
    assert [row["x"] for row in sweep(function, {"x": values}).rows()] == labels == Sweep.load("s").axes["x"]
    assert sorted(map(repr, function.__globals__["seen"])) == sorted(map(repr, values))
    assert to_do(function, {"x": values[::-1]}) == 0


def test_a_dict_names_the_values_and_each_is_watched():
    function = defined("f", "f = lambda seed, x: {'y': x(seed)}")
    axis = "{'twice': lambda n: 2 * n, 'more': lambda n: n + %d}"
    assert [row["y"] for row in sweep(function, {"x": defined("a", "a = " + axis % 5)}).rows()] == [2, 6]
    with pytest.raises(SettingError, match="the value more of x has changed"):
        sweep(function, {"x": defined("a", "a = " + axis % 6)})
    assert to_do(function, {"x": defined("a", "a = " + axis % 6)}, redo=True) == 1


def test_no_label_holds_an_address():
    assert label([object(), defined("Slow")(), functools.partial(print), {2, 1}]).count("0x") == 0


def test_no_run_sees_what_another_did_to_its_argument():
    function, given = defined("f", "def f(seed, x): x.append(0); return {'y': len(x), 's': seed}"), [7]
    assert [row["y"] for row in sweep(function, {"x": [given]}, trials=2).rows()] == [2, 2]
    assert given == [7]


def test_no_axes_give_one_point_and_numbers_of_any_kind_are_kept():
    more = "f = lambda seed: {'a': np.int64(seed), 'b': np.array(0.5), 'c': np.nan, 'd': None, 'seed': seed}"
    [row] = sweep(defined("f", more), {}).rows()
    assert row == {"seed": 1, "a": 1, "b": 0.5, "c": None, "d": None}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+ extra", "- extra"),
        ("GAIN * x", "GAIN / x"),
        ("GAIN, TABLE = 2", "GAIN, TABLE = 3"),
        ("[[1, 2], [3]]", "[[1], [2, 3]]"),
        ("making(10)", "making(11)"),
        ("offset=0", "offset=5"),
        ("return 100", "return 50"),
        ("CHOSEN = Slow", "CHOSEN = Quick"),
    ],
)
def test_an_edit_to_anything_that_it_uses_stops_the_sweep(old, new):
    sweep(defined())
    edited = defined(script=SCRIPT.replace(old, new))
    with pytest.raises(SettingError, match=CHANGED):
        sweep(edited)
    assert to_do(edited, redo=True) == 1


def test_comments_and_other_code_are_no_change():
    sweep(defined())
    commented = SCRIPT.replace('"""Its help."""', "# why\n").replace("import numpy", "\n\nimport numpy")
    # These globals have the names of attributes and locals in the function.
    others = "size, select, kinds, x = 1, 2, 3, 4\ndef simulate(): pass"
    assert to_do(defined(more=others, script=commented), {"x": [1.0, 2]}, trials=2) == 3


def test_a_module_counts_whole_but_for_its_comments(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def imported(text):
        Path("my_studies.py").write_text(text + "\ndef main(): return 'figure.pdf'")
        monkeypatch.delitem(sys.modules, "my_studies", raising=False)
        return __import__("my_studies").study

    sweep(imported(SCRIPT))
    Path("figure.pdf").write_text("what other code of the module names")
    assert to_do(imported("# a comment\n" + SCRIPT)) == 0
    with pytest.raises(SettingError, match=CHANGED):
        sweep(imported(SCRIPT.replace("return 20", "return 30")))


def test_a_scenario_counts_with_its_settings_and_not_with_what_its_runs_cache():
    more = "BASE = Scenario({'duration_s': %s, 'mobility.length_m': 20})\n"
    more += "def study(seed, x): return x and BASE.with_seed(seed).run()"
    function = defined(more=more % 0.3)
    axes = {"x": [function.__globals__["BASE"]]}
    assert [to_do(function, axes), to_do(function, axes)] == [1, 0]
    with pytest.raises(SettingError, match=CHANGED):
        sweep(defined(more=more % 0.4), axes)


def test_a_partial_counts_with_its_values():
    more = "def study(seed, x, gain): return {'y': gain * x}"
    assert sweep(functools.partial(defined(more=more), gain=3)).rows()[0]["y"] == 3
    assert to_do(functools.partial(defined(more=more), gain=3)) == 0
    with pytest.raises(SettingError, match=CHANGED):
        sweep(functools.partial(defined(more=more), gain=4))


@pytest.mark.parametrize(
    ("body", "edited", "message"),
    [
        ("{'y': x * float(open('w.txt').read())}", "w.txt", "the file w.txt"),
        ("simulate(seed, f'mine.py:Mine:gain={x}')", "mine.py", "the code of mine.py:Mine"),
        ("Scenario.load('a.toml', {'seed': seed, 'rri.gain': x}).run()", "a.toml", "the file a.toml"),
        ("Scenario.load('a.toml', {'seed': seed, 'rri.gain': x}).run()", "mine.py", "the code of mine.py:Mine"),
    ],
)
def test_the_files_and_models_that_its_code_names_are_watched(body, edited, message):
    Path("w.txt").write_text("50")
    Path("a.toml").write_text("duration_s = 0.3\nrri = 'mine.py:Mine'\nmobility.length_m = 50")
    Path("mine.py").write_text(
        "from v2xstack import RriPolicy\nclass Mine(RriPolicy):\n"
        " def __init__(self, gain=1): pass\n def select(self, obs): return 50"
    )
    function = defined(more=f"def study(seed, x): return {body}")
    assert [to_do(function), to_do(function)] == [1, 0]
    Path(edited).write_text(Path(edited).read_text().replace("50", "40"))
    with pytest.raises(SettingError, match=f"{message} has changed"):
        sweep(function)


def test_what_the_runs_change_themselves_is_no_edit():
    more = "calls = []\ndef study(seed, x):\n calls.append(x)\n with open('log.txt', 'a') as log: log.write('.')\n"
    function = defined(more=more + " return {'y': seed}")
    assert [to_do(function), to_do(function), to_do(function, trials=3), to_do(function, trials=3)] == [1, 0, 2, 0]
    assert Path("log.txt").read_text() == "..."
    with pytest.warns(V2xWarning, match="the file log.txt changed while the sweep ran"):
        sweep(function, out="other")


@pytest.mark.parametrize(
    ("function", "axes", "message"),
    [
        ("lambda x: 0", {"x": [1]}, "must take the argument seed"),
        ("lambda seed, share: 0", {"shares": [1]}, "unknown argument of <lambda>: 'shares'; did you mean 'share'"),
        ("lambda seed, x, z: 0", {"x": [1]}, "missing a required argument: 'z'"),
        ("lambda seed: 0", {"seed": [1]}, "the seed is no axis"),
        ("lambda seed, pdr: 0", {"pdr": [1]}, "the axis pdr has the name of a metric"),
        ("lambda seed, trials: 0", {"trials": [1]}, "the axis trials has the name of a metric or column"),
        ("functools.partial(simulate, seed=3)", {}, "seed is given twice"),
        ("simulate", {"rri": "fixed"}, "needs a list of values"),
        ("simulate", {"rri": {"a", "b"}}, "is a set, which has no order"),
        ("simulate", {"rri": [1, 1.0]}, "two values of the axis rri are both 1"),
        ("simulate(1)", {}, "needs a Scenario or a function"),
        ("lambda seed: None", {}, r"<lambda>\(seed=1\) returned None; it must return a Result"),
        ("lambda seed: 1.5", {}, "returned 1.5; it must return a Result"),
        ("lambda seed: {'y': [1]}", {}, r"y = \[1\]; each value must be a number"),
        ("lambda seed: {'failed': 1}", {}, "'failed', which cannot name a metric"),
        ("lambda seed, x: {'x': x + 1}", {"x": [1]}, "gave x = 2, and has an axis of that name"),
        ("lambda seed, duration_s: duration_s and simulate(seed)", {"duration_s": [9]}, "gave duration_s = 0.5"),
        ("lambda seed: simulate(1)", {}, r"\(seed=2\) ran with seed 1"),
        ("lambda seed: simulate(seed + 1).scalars()", {}, r"\(seed=1\) ran with seed 2"),
    ],
)
def test_misuse_stops_the_sweep(function, axes, message):
    with pytest.raises(SettingError, match=message):
        sweep(defined("f", f"f = {function}"), axes, trials=2)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("{'y': x}", "returned the same for every seed"),
        ("{'y': seed}", "never uses its argument x"),
        ("{'y': x / (seed - 1)}", "1 of 2 runs failed.*ZeroDivisionError"),
        ("{'y': x * np.inf}", "2 of 2 runs failed.*y = inf: has no mean"),
    ],
)
def test_what_is_doubtful_is_warned_of(returned, message):
    with pytest.warns(V2xWarning, match=message):
        sweep(defined("f", f"f = lambda seed, x: {returned}"), trials=2)


@pytest.mark.slow
def test_a_script_needs_no_main_guard():
    call = "import v2xstack\nprint(v2xstack.run_sweep(study, {'x': [1, 2]}, trials=2, jobs=2).rows()[-1]['y'])"
    Path("script.py").write_text(SCRIPT + call)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"{2 * 2 + 1 + 2 + 10 + 2 + 100 + 1}\n", "")


@pytest.mark.slow
def test_a_function_runs_on_dask():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        done = sweep(defined(), trials=2, jobs=None, executor=client)
    assert done.rows() == sweep(defined(), trials=2, out=None).rows()


@pytest.mark.slow
def test_a_notebook_shows_one_bar_and_resumes_in_a_new_kernel():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

    def outputs(*cells):
        notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
        nbclient.NotebookClient(notebook, allow_errors=True).execute()
        # Whether it compiles depends on the machine's cache.
        return [[each for each in cell.outputs if "compiling" not in each.get("text", "")] for cell in notebook.cells]

    call = "import v2xstack\n"
    call += "s = v2xstack.run_sweep(simulate, {'rri': [Slow, Quick()]}, trials=%d, out='s', jobs=1, progress=True)"
    unasked = "v2xstack.core.progress._UNASKED_AFTER_S = -1\n_ = simulate(1)"
    _, [bar], [removed] = outputs(SCRIPT, call.replace("jobs=1", "jobs=2") % 1, unasked)
    assert removed.data["text/html"] == ""
    assert bar.data["text/plain"] == "Runs: 2 of 2"
    edit = "class Slow(RriPolicy):\n def select(self, obs): return 90"
    *_, [bar], _, [error] = outputs("other = 1", "# new\n" + SCRIPT, call % 3, edit, call % 3)
    assert bar.data["text/plain"] == "Runs: 4 of 4"
    assert "the value Slow of rri has changed" in error.evalue
    assert json.loads(Path("s/sweep.json").read_text())["axes"] == {"rri": ["Slow", "Quick"]}
