"""A sweep's figures and tables show its numbers, at a paper's size, and users' names stay text."""

import re
import runpy
import sys

import nbclient
import nbformat
import numpy as np
import pytest
from helpers import ROOT, STUDIES
from made_up_sweeps import T, simulated, sweep_of
from matplotlib.figure import Figure

from v2xstack import SettingError, V2xError, run_sweep
from v2xstack.core import frames
from v2xstack.figures.canvas import PaperFigure
from v2xstack.reports.figures import plan_figures

HOSTILE = "_<b>$\\oops$ 50% & #1"


@pytest.fixture(scope="module")
def sweep():
    ages = {("old", 1): (100, 200), ("old", 2): (200, 400), (HOSTILE, 1): (90, 150), (HOSTILE, 2): (100, 200)}
    runs = {key: [{"aoi_ms": age, "score": 300 - age} for age in pair] for key, pair in ages.items()}
    return sweep_of(["scheme", "load"], runs)


def drawn(axes):
    return [line.get_xydata().tolist() for line in axes.lines if line.get_marker() not in ("None", "_", "|")]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_gain_is_paired_and_is_a_reduction_of_an_age_and_an_increase_of_the_rest(sweep):
    """Differences of -10 and -50 ms on 300 ms in all are 20 %, with residuals of 10 ms on a mean of 150 ms."""
    axes = sweep.plot_gain("aoi_ms", {"scheme": "old"}).axes[0]
    assert drawn(axes) == [[[1, 20], [2, 50]]]
    assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx(20 + np.array([-1, 1]) * T[1] / 0.15, rel=1e-4)
    assert axes.get_ylabel() == "Reduction in AoI (%)\nagainst old"
    axes = sweep.where(scheme="old").plot_gain("score", {"load": 1}).axes[0]
    assert (drawn(axes), axes.get_ylabel()) == ([[[1, 0], [2, -100]]], "Increase in score (%)\nagainst load = 1")
    assert axes.get_ylim()[0] < -100


def test_what_only_follows_a_preset_is_no_axis_of_a_figure():
    runs = {("fixed", 120, "paper"): [{"aoi_ms": 200}], ("fresh-rri", 72.5, "other"): [{"aoi_ms": 50}]}
    sweep = sweep_of(["rri", "density_per_km", "preset"], runs)
    assert (sweep.x_axis, sweep.where(preset="other").x_axis, len(sweep.comparisons())) == (None, None, 1)
    assert sweep.estimate("aoi_ms", {"preset": "other"}).value == 50
    assert drawn(sweep.plot_gain("aoi_ms", {"preset": "paper"}).axes[0]) == [[[75, 0]]]


def test_categories_are_rows_with_intervals(sweep):
    axes = sweep.where(load=1).plot(labels={HOSTILE: "new"}).axes[0]
    assert (drawn(axes), [text.get_text() for text in axes.get_yticklabels()]) == (
        [[[150, 0], [120, 1]]],
        ["old", "new"],
    )
    assert axes.collections[0].get_segments()[1][:, 0] == pytest.approx([120 - 30 * T[1], 120 + 30 * T[1]], rel=1e-4)


def test_the_x_axis_and_the_labels_are_chosen(sweep):
    assert legend(sweep.plot(x="scheme", labels={"load": "Load"})) == ["Load = 1", "Load = 2"]
    figure = sweep.where(scheme="old").plot(["aoi_ms", "score"], x_label="L", y_label="Both", labels={"score": "S"})
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel(), legend(figure)) == (
        "L",
        "Both",
        ["AoI (ms)", "S"],
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "lod"}, "did you mean 'load'"),
        ({"xlabel": "x"}, "did you mean 'x_label'"),
        ({"ax": Figure()}, "must be a matplotlib Axes"),
        ({"ax": Figure().subplots(2)}, "has 1 panel, and ax has 2"),
        ({"width_in": 0}, "from 1.5 to 50"),
        ({"labels": ["a"]}, "must be a dict"),
        ({"metric": []}, "is empty"),
    ],
)
def test_a_bad_option_is_named(sweep, options, message):
    with pytest.raises(SettingError, match=message):
        sweep.plot(**options)


@pytest.mark.parametrize(
    ("values", "scale"), [([1, 10, 100], "log"), ([10, 200, 400, 600], "linear"), ([0, 1, 100], "linear")]
)
def test_values_over_decades_have_a_log_axis(values, scale):
    assert sweep_of(["n"], {n: [{"y": 1}] for n in values}).plot("y").axes[0].get_xscale() == scale


def test_many_schemes_are_set_in_panels_unless_there_is_one_ax():
    sweep = sweep_of(["n", "p", "q"], {(n, p, q): [{"y": n}] for n in (1, 2) for p in "abc" for q in (5, 6, 7)})
    assert [axes.get_title() for axes in sweep.plot("y").axes] == ["q = 5", "q = 6", "q = 7"]
    assert len(drawn(sweep.plot("y", ax=Figure().subplots()))) == 9


def test_a_second_plot_into_an_ax_keeps_the_first_in_view(sweep):
    ax = Figure().subplots()
    assert sweep.where(scheme="old").plot("score", ax=ax) is ax
    sweep_of(["load"], {1: [{"y": -5000}], 2: [{"y": 5000}]}).plot("y", ax=ax)
    sweep.plot(ax=ax)
    assert len(drawn(ax)) == len({line.get_color() for line in ax.lines if line.get_marker() != "_"}) == 4
    assert ax.get_ylim()[0] < -5000 < 5000 < ax.get_ylim()[1]


def test_a_ccdf_has_the_pooled_shares_and_their_band():
    sweep = sweep_of([], {(): [simulated([1, 1, 1, 9]), simulated([1, 9, 9, 9])]})
    axes = sweep.plot_distribution("latency_ms").axes[0]
    assert (axes.lines[0].get_ydata().tolist(), axes.get_yscale()) == ([1, 0.5, 0], "log")
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(0.5 + 0.25 * T[1], rel=1e-4)
    assert sweep.plot_distribution("latency_ms", kind="ecdf").axes[0].lines[0].get_ydata().tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(("longest_ms", "scale"), [(9, "linear"), (900, "log")])
def test_a_long_tail_has_a_log_axis(longest_ms, scale):
    sweep = sweep_of([], {(): [simulated([2, 2, 2, longest_ms])]})
    assert sweep.plot_distribution("latency_ms").axes[0].get_xscale() == scale


def test_files_are_a_column_wide_with_truetype_fonts_and_a_legend_beside_the_data(sweep, tmp_path):
    figure, _ = (sweep.plot("aoi_ms", tmp_path / name) for name in ("a.pdf", "a.svg"))
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert (b"/MediaBox [ 0 0 252 " in pdf, b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, True, False)
    assert 'width="252pt"' in (tmp_path / "a.svg").read_text()
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert not box.overlaps(figure.axes[0].get_tightbbox())
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert legend(figure)[1] == "\u200b" + HOSTILE.replace("$", r"\$")


def test_a_figure_replaces_only_an_earlier_figure(sweep, tmp_path):
    for _ in range(2):
        sweep.plot_gain("aoi_ms", {"scheme": "old"}, tmp_path / "a.svg")
    (tmp_path / "a.svg").write_text("mine")
    with pytest.raises(SettingError, match="not replaced"):
        sweep.plot_gain("aoi_ms", {"scheme": "old"}, tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text() == "mine"


def test_a_latex_table():
    runs = {HOSTILE: [{"a_b": -1.0, "tiny": 1e-12}, {"a_b": -1.2, "tiny": 3e-12}], "[x]--y": [{"a_b": 20.0}]}
    sweep = sweep_of(["n"], runs)
    assert sweep.to_latex(labels={"n": "Scheme"}).splitlines() == [
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r"Scheme & a\_b & tiny \\",
        r"\midrule",
        r"\_\textless{}b\textgreater{}\$\textbackslash{}oops\$ 50\% \& \#1 & $-1.10 \pm 1.27$ & "
        r"$2.00 \times 10^{-12} \pm 1.3 \times 10^{-11}$ \\",
        r"{[}x]-{}-y & $20.00$ & -- \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]
    assert r"$-1.1 \pm 1.3$" in sweep.to_latex("a_b", digits=1)
    with pytest.raises(SettingError, match="digits"):
        sweep.to_latex(digits={"other": 1})


def test_a_table_in_a_notebook_is_escaped_and_short(sweep):
    assert "&lt;b&gt;" in sweep._repr_html_()
    html = frames.html_table([{"<n>": n, "text": "x" * 999} for n in range(1000)], "<i>", most_rows=4)
    assert re.findall(r"<tr><td>(.*?)<", html) == ["0", "1", "…", "998", "999"]
    assert ("&lt;i&gt; 4 of 1,000 rows" in html, "<n>" in html, "x" * 200 in html) == (True, False, False)


def test_a_frame_has_nan_for_what_is_undefined_and_names_its_extra(monkeypatch):
    assert frames.to_frame([{"a": None, "b": 1}, {"a": None}]).dtypes.tolist() == [float, float]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(V2xError, match=r"v2xstack\[notebook\]"):
        frames.to_frame([])


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_study_is_short_and_ends_in_a_figure_with_intervals(name, tmp_path, monkeypatch):
    def shrunken(study, axes, trials):
        return run_sweep(study, {axis: values[:2] for axis, values in axes.items()}, trials=2, jobs=1)

    figures, script = [], ROOT / "scenarios" / name
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("v2xstack.run_sweep", shrunken)
    monkeypatch.setattr(PaperFigure, "show_after_cell", lambda figure: figures.append(figure))
    runpy.run_path(str(script), run_name="__main__")
    ((axes,),) = (figure.axes for figure in figures)
    assert len(axes.collections) == len(drawn(axes)) > 1
    assert (tmp_path / "out" / name).with_suffix(".pdf").exists()
    assert len(script.read_text().splitlines()) < 30


@pytest.mark.slow
def test_the_notebook_runs_in_a_kernel_and_shows_each_figure_once(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "scenarios/notebook.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell("sweep.plot('pdr')\nsweep.plot_by_distance('pdr')"))
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.outputs for cell in cells] == [[]] * len(cells)
    nbclient.execute(notebook, cwd=tmp_path)

    def shown(mark):
        return [sum(mark in str(output.get("data")) for output in cell.outputs) for cell in cells]

    assert shown("image/png") == [0, 0, 1, 0, 0, 1, 1, 0, 2]
    assert shown("<table") == [0, 1, 0, 1, 1, 0, 0, 0, 0]
    assert "Warning" not in str([output.get("text") for cell in cells for output in cell.outputs])
    assert (tmp_path / "out/crowd.pdf").exists()


@pytest.mark.parametrize("is_given", [False, True])
def test_an_empty_panel_can_stand_beside_one_on_a_log_scale(tmp_path, is_given):
    """As at a share of 0, where a group has no members."""
    bins = [{"aoi_ms": age_ms, "pair_time_s": 1} for age_ms in (10, 1000)]
    full, empty = simulated([1, 1, 1, 2, 900], bins=bins), simulated()
    sweep = sweep_of(
        ["scheme", "share"], {(name, share): [full if share else empty] for name in "ab" for share in (0, 1)}
    )
    for plot, metric, scales in (
        (sweep.plot_distribution, "latency_ms", ("log", "log")),
        (sweep.plot_by_distance, "aoi_ms", ("linear", "log")),
    ):
        shown = plot(metric, tmp_path / "panels.svg", ax=Figure().subplots(1, 2) if is_given else None)
        last = (shown if is_given else shown.axes)[1]
        assert (last.get_xscale(), last.get_yscale()) == scales


def test_a_report_spends_its_figures_on_the_watches_and_flows_that_have_packets():
    def part(pdr, **flows):
        return simulated(aoi_ms=pdr, latency_ms=pdr or None, pdr=pdr, other_flows=flows)

    watched = {name: part(1, idle=part(None), lost=part(0)) for name in "abcdef"}
    sweep = sweep_of(["load"], {load: [simulated(watched={"empty": part(None)} | watched)] for load in (1, 2)})
    names = {figure.name for figure in plan_figures(sweep)}
    assert {"f-aoi_ms", "f-aoi_ccdf", "a-lost-pdr"} <= names
    assert not [name for name in names if "idle" in name or "empty" in name]


def test_a_baseline_is_named_by_the_preset_and_not_by_the_policy_that_follows_it():
    sweep = sweep_of(["rri", "preset"], {("a", "paper"): [{"aoi_ms": 100}], ("b", "fresh"): [{"aoi_ms": 60}]})
    assert drawn(sweep.plot_gain("aoi_ms", {"rri": "a", "preset": "paper"}).axes[0]) == [[[40, 0]]]
    with pytest.raises(SettingError, match=r"only follows another axis; name one of \['preset'\]"):
        sweep.plot_gain("aoi_ms", {"rri": "a"})
