"""The two promises: programs keep working, and stored files keep opening. And the docs cover what is public."""

import csv
import gzip
import json
import re
import shutil
import tomllib

import attrs
import public_surface
import pytest
from helpers import ROOT

from v2xstack import Result, Scenario, Sweep, Trace
from v2xstack.simulation.scenario import SECTIONS, RunSettings, flattened

RELEASED = ROOT / "tests/released"
STORED, NEWER = RELEASED / "0.1.0", RELEASED / "0.2.0"
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]


def test_everything_that_was_released_is_still_there():
    assert public_surface.PINNED - set(public_surface.surface()) == set()


def test_everything_public_is_pinned():
    """Add new lines to api.txt; never take one away. The API page is made from them."""
    assert set(public_surface.surface()) - public_surface.PINNED == set()


def test_a_stored_scenario_file_opens_whole():
    stored = flattened(tomllib.loads((STORED / "result/scenario.toml").read_text()))
    resolved = flattened(Scenario.load(STORED / "result/scenario.toml").to_dict()) | {"format_version": 1}
    assert {key: resolved[key] for key in stored} == stored
    # What the file leaves open must still resolve as it did.
    assert resolved.items() >= flattened(Result.load(STORED / "result").settings).items()


def test_a_stored_result_opens_whole():
    stored, result = json.loads((STORED / "result/result.json").read_text()), Result.load(STORED / "result")
    assert result.to_dict(complete=True).items() >= stored.items()
    assert result.group(row["node"] for row in result.nodes).aoi_ms == pytest.approx(stored["aoi_ms"])


def test_a_stored_trace_opens_whole_and_agrees_with_its_result():
    trace, result = Trace(STORED / "trace.jsonl"), Result.load(STORED / "result")
    assert list(trace) == [json.loads(line) for line in trace.path.read_text().splitlines()[1:-1]]
    assert (trace.stats()["aoi_ms"], trace.stats()["pdr"]) == pytest.approx((result.aoi_ms, result.pdr))
    assert "asked its policy aoi-rri" in trace.explain(0)[0]


def test_a_stored_sweep_opens_whole(tmp_path):
    shutil.copytree(STORED / "sweep", tmp_path, dirs_exist_ok=True)
    Sweep.load(tmp_path).write_tables(tmp_path)
    assert (tmp_path / "runs.csv").read_text() == (STORED / "sweep/runs.csv").read_text()


def test_a_scenario_file_and_result_of_0_2_open_whole():
    stored, result = json.loads((NEWER / "result/result.json").read_text()), Result.load(NEWER / "result")
    assert result.to_dict(complete=True).items() >= stored.items()
    assert result.distribution("aoi_ms").mean == pytest.approx(stored["aoi_ms"])
    assert result.watched["fast"].flow("status").received > 0
    assert tomllib.loads((NEWER / "result/scenario.toml").read_text())["format_version"] == 2
    assert (
        flattened(Scenario.load(NEWER / "result/scenario.toml").to_dict()).items() >= flattened(result.settings).items()
    )


@pytest.mark.parametrize("name", ["trace.jsonl.gz", "trace.parquet"])
def test_a_trace_of_0_2_opens_whole_and_agrees_with_its_result(name):
    trace, result = Trace(NEWER / name), Result.load(NEWER / "result")
    lines = gzip.decompress((NEWER / "trace.jsonl.gz").read_bytes()).splitlines()
    assert list(trace) == [json.loads(line) for line in lines[1:-1]]
    assert (trace.stats()["aoi_ms"], trace.stats()["pdr"]) == pytest.approx((result.aoi_ms, result.pdr))
    assert trace.stats(flow="status")["latency_ms"] == pytest.approx(result.flow("status").latency_ms)


@pytest.mark.parametrize("name", ["sweep", "function_sweep"])
def test_a_sweep_of_0_2_opens_whole(name, tmp_path):
    shutil.copytree(stored := NEWER / name, tmp_path, dirs_exist_ok=True)
    Sweep.load(tmp_path).write_tables(tmp_path)
    for table in ("runs.csv", "summary.csv"):
        for old, new in zip(_rows(stored / table), _rows(tmp_path / table), strict=True):
            assert new.items() >= old.items()


def test_a_league_of_0_2_opens_whole(tmp_path):
    shutil.copytree(NEWER / "league/entries/quick", tmp_path, dirs_exist_ok=True)
    ages_ms = [float(row["aoi_ms"]) for row in _rows(NEWER / "league/runs.csv") if row["entry"] == "fixed:50"]
    assert [row["aoi_ms"] for row in Sweep.load(tmp_path).rows()] == pytest.approx(ages_ms)
    for table in ("league.csv", "scenes.csv", "runs.csv"):
        assert {(row["league"], row["format_version"]) for row in _rows(NEWER / "league" / table)} == {("1", "1")}


def _rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_settings_page_has_every_setting_with_its_help():
    page = (ROOT / "docs/settings.md").read_text()
    fields = {
        f"{name}.{f.name}".lstrip("."): f
        for name, kind in ({"": RunSettings} | SECTIONS).items()
        for f in attrs.fields(kind)
    }
    rows = {
        key: (default, text)
        for key, default, text in re.findall(r"^\| `(\S+)` \| (\S+) \| ([^|]+) \|$", page, re.MULTILINE)
    }
    assert {key: rows[key][1] for key in fields} == {key: field.metadata["help"] for key, field in fields.items()}
    assert Scenario({key: rows[key][0] for key in fields}).to_dict() == Scenario().to_dict()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text, tests = page.read_text(), "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).lower().replace(" ", "-")
            for h in re.findall("^#+ (.*)", path.read_text(), re.MULTILINE)
        ]
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []
