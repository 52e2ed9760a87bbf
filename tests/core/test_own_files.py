"""No command replaces a file that it did not write, unless it is forced to."""

import shutil
from pathlib import Path

import matplotlib.image
import pytest
from helpers import ROOT, line

from v2xstack import Result, Scenario, SettingError, Stack, Trace
from v2xstack.metrics import folder

QUICK = "--duration 0.6 --set mobility.length_m=200"
NAMES = ["result.json", "scenario.toml", "nodes.csv", "over_time.csv", "pdr_by_distance.csv", "rri_distribution.csv"]


def contents(path="."):
    return {each: each.read_bytes() for each in Path(path).rglob("*") if each.is_file()}


@pytest.fixture(params=["today", "without its record", "0.1.0"])
def ours(request, cli):
    """The result folder `a`."""
    if request.param == "0.1.0":
        shutil.copytree(ROOT / "tests/released/0.1.0/result", "a", copy_function=shutil.copyfile)
    else:
        Path("cars.csv").write_text("time,id,x,y\n0,a,0,0\n0,b,50,4\n1,a,24,0\n1,b,40,4\n")
        assert cli("run --out a --mobility cars.csv --set mac.keep_probability=0.4 --rri fixed:50").code == 0
    if request.param == "without its record":
        Path("a/.v2xstack-result.json").unlink()
    return Path("a")


@pytest.mark.parametrize("name", NAMES)
def test_a_users_file_stops_the_run_before_it_starts(cli, name):
    Path(name).write_text('{"format_version": 1, "mine": true}')
    before = contents()
    for flag in ("", "--overwrite"):
        outcome = cli("run --out . --trace t.jsonl", QUICK, flag)
        assert (outcome.code, outcome.out, contents()) == (2, "", before)
        assert name in outcome.err
        assert "--force" in outcome.err
    assert cli("run --out . --force", QUICK).code == cli("run --out .", QUICK).code == 0
    assert Result.load(".").duration_s == 0.6


def test_our_own_folder_is_written_again(cli, ours):
    (ours / "notes.txt").write_text("mine")
    assert "--overwrite" in cli("run --out a", QUICK).err
    for command in ("run a/scenario.toml --seed 2 --overwrite", "run a/scenario.toml", f"run {QUICK} --overwrite"):
        assert cli(command, "--out a").code == 0
    assert (ours / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("scenario.toml", lambda text: text + "# why\n"),
        ("scenario.toml", lambda text: text.replace("0.4", "0.8")),
        ("nodes.csv", lambda text: text.replace("23.0", "20.0")),
        ("result.json", lambda text: text.replace(", ", ",\n")),
    ],
)
def test_a_file_that_was_edited_is_the_users(cli, ours, name, edit):
    (ours / name).write_text(edit((ours / name).read_text()))
    before = contents()
    assert name in cli("run --out a --overwrite", QUICK).err
    assert contents() == before


def test_a_save_that_was_interrupted_can_be_repeated(cli, ours, monkeypatch):
    def failing(path, replacing=folder.replacing):
        if path.name == "nodes.csv":
            raise OSError("the disk is full")
        return replacing(path)

    with monkeypatch.context() as patched:
        patched.setattr(folder, "replacing", failing)
        assert cli("run --out a --overwrite --seed 2", QUICK).code == 1
    assert cli("run --out a --overwrite --seed 3", QUICK).code == 0


def test_python_needs_force_too_and_leaves_a_scenario_alone(tmp_path):
    result = Scenario({"duration_s": 0.6, "mobility.length_m": 200}).run()
    for name in ("nodes.csv", "scenario.toml", "figure.png"):
        (tmp_path / name).write_text("mine")
    for call in (lambda: result.save(tmp_path, overwrite=True), lambda: result.plot(tmp_path / "figure.png")):
        with pytest.raises(SettingError, match="force=True"):
            call()
    assert set(contents(tmp_path).values()) == {b"mine"}
    result.save(tmp_path, force=True)
    assert (Result.load(tmp_path), (tmp_path / "scenario.toml").read_text()) == (result, "mine")


def test_a_link_is_the_users_and_a_folder_is_never_replaced(cli):
    Path("nodes.csv").symlink_to("elsewhere.csv")
    assert "nodes.csv" in cli("run --out .", QUICK).err
    Path("over_time.csv").mkdir()
    assert "is a folder" in cli("run --out . --force", QUICK).err
    assert "is a folder" in cli("run --trace over_time.csv --force", QUICK).err
    assert "another name" in cli("run --trace a/nodes.csv --out a --force", QUICK).err


def test_a_trace_takes_a_files_place_only_by_force(cli):
    Path("t.gz").write_text("mine")
    assert "--force" in cli("run --trace t.gz --overwrite", QUICK).err
    assert cli("run --trace t.gz --force --trace-node 999", QUICK).code == 2
    assert contents() == {Path("t.gz"): b"mine"}
    assert cli("run --trace t.gz --force", QUICK).code == cli("run --trace t.gz", QUICK).code == 0
    assert (list(contents()), Trace("t.gz").stats()["end_s"]) == ([Path("t.gz")], 0.6)


def test_a_zipped_trace_is_known_as_ours_from_its_start(tmp_path):
    sim, nodes = line([0])
    Stack().install(nodes)
    with sim.trace(tmp_path / "t.gz"):
        assert Trace(tmp_path / "t.gz").header["slot_s"] == 0.001


@pytest.mark.parametrize("name", ["t.jsonl.png", "f.pdf", "f.svg"])
def test_a_plot_replaces_only_its_own_unedited_figure(cli, name):
    cli("run --trace t.jsonl", QUICK)
    command = "trace plot t.jsonl --node 0" + f" --out {name}" * name.startswith("f")
    Path(name).write_text("mine")
    assert (cli(command).code, Path(name).read_text()) == (2, "mine")
    assert cli(command, "--force").code == cli(command).code == 0
    if name.endswith("png"):
        assert matplotlib.image.imread(name).shape[1] > 1000
    Path(name).write_bytes(Path(name).read_bytes() + b"<!-- mine -->")
    assert cli(command).code == 2
