"""Figures, the report page, and the paper's tables."""

import re
import shutil

import numpy as np
import pytest
from helpers import ROOT

from v2xstack import Estimate, Scenario, SettingError, Sweep, run_sweep, write_report
from v2xstack.figures.charts import styles
from v2xstack.reproduction import claims, ideal, paper, placebo

SMALL = {"duration_s": 1, "mobility.length_m": 300}
HOSTILE = "<img src=x onerror=alert(1)>$\\oops$.py"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / HOSTILE.replace("=", "")).write_text("from v2xmodels.rri import FreshRri\nclass Mine(FreshRri): pass\n")
    axes = {"rri": ["fixed:100", f"{folder / HOSTILE.replace('=', '')}:Mine"], "density_per_km": [20, 40]}
    run_sweep(Scenario(SMALL), axes, trials=2, jobs=1, out=folder)
    write_report(folder)
    return folder


def test_the_page_is_self_contained_and_users_text_stays_text(folder):
    page = (folder / "report.html").read_text()
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"#][^"]*)', page)} == {"data:"}
    assert "&lt;img srcx" in page
    assert (
        page.count("<img") == len(list(folder.glob("figures/*.png"))) == len(list(folder.glob("figures/*.pdf"))) == 13
    )


@pytest.mark.slow
def test_the_page_renders_in_chromium(folder, visit):
    page = visit(folder / "report.html")
    assert page.evaluate("[...document.images].filter((image) => image.naturalWidth > 500).length") == 13


def test_a_sweeps_figure_shows_its_means_and_intervals(folder):
    sweep = Sweep.load(folder)
    axes, estimate = (
        sweep.plot("peak_aoi_ms").axes[0],
        sweep.estimate("peak_aoi_ms", {"rri": "fixed:100", "density_per_km": 40}),
    )
    assert axes.lines[0].get_xydata()[1].tolist() == [40, estimate.value]
    assert axes.collections[0].get_segments()[1][:, 1] == pytest.approx([estimate.low, estimate.high])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Density (veh/km)", "Peak age of information (ms)")


@pytest.mark.parametrize(
    "axes",
    [
        {},
        {"selector": ["random", "energy-sps"], "app.generation": ["periodic", "just-in-time"]},
        {"phy.power_dbm": list(range(-40, 30, 10))},
    ],
)
def test_any_sweep_has_a_report(cli, tmp_path, axes):
    sweep = run_sweep(Scenario(SMALL | {"mobility.density_per_km": 10}), axes, trials=1, jobs=1, out=tmp_path)
    assert cli("report .").code == 0
    assert f"{len(sweep.rows())} runs" in (tmp_path / "report.html").read_text()
    assert cli("report figures").code == 2


def test_a_result_draws_itself(tmp_path):
    result = Scenario(SMALL).run()
    assert result.plot(tmp_path / "run.svg").axes[0].lines[0].get_ydata()[5] == result.over_time[5]["aoi_ms"]
    assert (tmp_path / "run.svg").read_text().count("<svg") == 1
    with pytest.raises(SettingError, match="must end in"):
        result.plot(tmp_path / "run.doc")


def test_a_scheme_keeps_its_style_and_no_two_share_one():
    schemes = [(policy, variant) for policy in ("aoi-rri", "ch-rri", *"abcdefghij") for variant in "uvwxyz"]
    assert len(set(styles(schemes).values())) == len(schemes)
    assert styles([("x", "u"), ("ch-rri", "u")])["ch-rri", "u"] == styles(schemes)["ch-rri", "u"]


def test_table_one():
    assert [row[1:] for row in ideal.table_one().rows] == [
        ["379.41", "0.353"],
        ["151.76", "0.706"],
        ["75.88", "1.000"],
        ["100.00", "1.000"],
    ]


def test_the_centralised_optimum_of_the_worked_example():
    cluster = np.repeat([0, 1, 2], ideal.CLUSTER_SIZES)
    optimum = ideal.centralised_optimum(cluster[:, None] == cluster, 1, time_limit_s=60)
    assert (optimum.rris_ms.tolist(), optimum.gap) == (
        np.repeat([20, 50, 100], [20, 50, 100]).tolist(),
        pytest.approx(0, abs=1e-4),
    )
    assert ideal.centralised_optimum(np.ones((101, 101), bool), 1, time_limit_s=60) == (None, None)


@pytest.mark.parametrize(
    ("options", "value", "margin", "verdict"),
    [
        ({}, 3, 1, "holds"),
        ({}, 1, 2, "undecided"),
        ({}, 5, None, "undecided"),
        ({}, -3, 1, "does not hold"),
        ({"figure": 19}, 20, 2, "holds"),
        ({"figure": 19}, 25, 2, "holds, by more"),
        ({"figure": 19}, 9, 2, "holds, by less"),
        ({"band": (40, 50)}, 45, 2, "holds"),
        ({"band": (40, 50)}, 49, 2, "undecided"),
        ({"band": (40, 50)}, 53, 2, "does not hold"),
    ],
)
def test_verdicts(options, value, margin, verdict):
    assert claims.Claim(1, "", "", None, **options).verdict(Estimate(value, margin, 10)) == verdict


def test_claims_are_computed_from_the_runs():
    """Made-up runs: AoI-RRI's age is 19 % under the best fixed RRI's, and Ch-RRI settles 3 s before it."""
    ages = {"fixed:20": 300, "fixed:50": 200, "fixed:100": 100, "ch-rri": 90, "aoi-rri": 81}
    times_s, records = np.arange(1, 251) / 10, []
    for rri, age in ages.items():
        for density in claims.CLAIM_DENSITIES:
            for seed in (1, 2):
                value = age * density / 20
                series = np.where(times_s > (10 if rri == "aoi-rri" else 7), value, 100 * value).tolist()
                run = dict.fromkeys(("aoi_ms", "peak_aoi_ms", "tracking_error_m"), value) | {
                    "seed": seed,
                    "pdr": 1 / age,
                    "mean_rri_ms": 50,
                }
                run["rri_distribution"] = [
                    {"rri_ms": 50 + side * 10 * (rri == "aoi-rri"), "share": 0.5} for side in (-1, 1)
                ]
                run["over_time"] = {"to_s": times_s, "aoi_ms": series, "peak_aoi_ms": series}
                records.append({"point": {"rri": rri, "density_per_km": density}, "seed": seed, "result": run})
    sweep = Sweep({"rri": list(ages), "density_per_km": claims.CLAIM_DENSITIES}, records)
    values = [float(row[3].split()[0]) for row in claims.claims_table(sweep).rows]
    assert values[:20] == pytest.approx(
        [19, 19, 10, 10, -11.1, 3, -200, -200, -200, -200, 70, 55, -0.002, -0.001, 10, 162, 162, 200, 90, 81]
    )
    assert values[20:] == pytest.approx([50, 0, -0.001, -11.1, 0, 0, 100, 8100, 24300, 48600, 64800])
    found = claims.verdicts(sweep, "aoi_ms")
    assert [number for number in range(1, 13) if found[number] == "holds"] == [1, 2, 5, 7]
    assert [number for number in range(1, 13) if found[number] == "undecided"] == [10]


def test_the_case_that_speaks_most_against_a_band_is_shown():
    inside, doubtful, below = Estimate(8, 1, 9), Estimate(0, 30, 9), Estimate(-12, 1, 9)
    assert claims._worst([Estimate(-2, 1, 9), inside], (-10, 10)) == inside
    assert claims._worst([inside, doubtful], (-10, 10)) == doubtful
    assert claims._worst([inside, doubtful, below], (-10, 10)) == below


def test_the_held_age_is_that_of_the_two_seconds_before_adaptation():
    times_s = np.arange(1, 251) / 10
    assert claims._held_age_ms({"over_time": {"to_s": times_s, "aoi_ms": times_s}}, "aoi_ms") == pytest.approx(4.05)


@pytest.mark.parametrize(
    ("ages_ms", "saved", "verdict", "words"),
    [
        ((89, 90, 91), "10.0 ± 2.5", "helps", "helps"),  # 4.303 / sqrt(3)
        ((109, 110, 111), "-10.0 ± 2.5", "harms", "does harm"),
        ((98, 99, 100), "1.0 ± 2.5", "no effect shown", "has no effect"),
    ],
)
def test_the_feedbacks_worth_is_paired_by_seed_and_said_in_words(ages_ms, saved, verdict, words):
    """Each seed has a level of its own, which pairing removes."""
    records = [
        {"point": {"rri": rri, "density_per_km": density}, "seed": seed, "result": result}
        for density in (20, 40)
        for seed, age_ms in enumerate(ages_ms, start=1)
        for rri, level in (("aoi-rri", age_ms), (placebo.PLACEBO, 100))
        for result in [{"seed": seed, "aoi_ms": level * seed * density, "mean_rri_ms": 50}]
    ]
    sweep = Sweep({"rri": ["aoi-rri", placebo.PLACEBO], "density_per_km": [20, 40]}, records)
    table = placebo.placebo_table(sweep, [20, 40])
    assert [row[-2:] for row in table.rows] == [[saved, verdict]] * 3
    assert table.note.startswith(f"The feedback {words}")


@pytest.mark.slow
def test_reproduce_writes_the_whole_report(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "DENSITIES", claims.CLAIM_DENSITIES)
    monkeypatch.setattr(paper, "Scenario", lambda: Scenario({"mobility.length_m": 150, "duration_s": 7}))
    outcome = cli("reproduce --out p --trials 2 --jobs 1")
    page = (tmp_path / "p/report.html").read_text()
    assert (outcome.code, len(Sweep.load(tmp_path / "p").rows())) == (0, 60)
    assert all(
        title in page
        for title in ("The paper&#x27;s claims", "feedback is worth", "Table I", "Yardsticks", "rri_histogram")
    )
    assert len((tmp_path / "p/claims.csv").read_text().splitlines()) == 32


def stored(folder, names, runs):
    """A sweep folder of a function that returns numbers."""

    def study(seed, **point):
        return runs(seed, *(point[name] for name in names))

    run_sweep(study, names, trials=2, jobs=1, out=folder)
    return write_report(folder).read_text()


def test_categories_get_one_comparison_and_lacking_values_are_listed(tmp_path):
    def numbers(seed, scheme):
        return {"<i>$x$": seed + len(scheme), "rare": seed if seed == 1 else None}

    page = stored(tmp_path, {"scheme": ["a", HOSTILE]}, numbers)
    assert (page.count("<img"), "<i>" in page, "Values that some trials lack" in page) == (1, False, True)
    assert "2.50 ± 6.35" in page
    assert r"\textless{}i\textgreater{}\$x\$" in (tmp_path / "summary.tex").read_text()


def test_own_metrics_get_curves_under_safe_and_distinct_names(tmp_path):
    stored(tmp_path, {"n": [1, 2]}, lambda seed, n: {"a/b": seed * n, "A b": seed})
    assert sorted(path.name for path in tmp_path.glob("figures/*.pdf")) == ["a-b.pdf", "a-b_.pdf"]


def test_the_report_of_an_earlier_releases_sweep_says_what_it_lacks(tmp_path):
    page = write_report(shutil.copytree(ROOT / "tests/released/0.1.0/sweep", tmp_path / "old")).read_text()
    assert ("as an earlier release stored it" in page, "pdr_by_distance" in page, "aoi_ccdf" in page) == (1, 1, 0)
