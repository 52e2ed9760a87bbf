"""Writing traces, reading them back, and the answers that they give."""

import gzip
import json
import re
import subprocess
import sys

import duckdb
import pandas as pd
import pytest
from helpers import ROOT, Holds, Scripted, at_once, line, pin
from traces.test_trace_feedback import coordinated

from v2xmodels.apps import PeriodicBsm
from v2xmodels.channels import WinnerB1
from v2xstack import (
    InputFileError,
    MetricSettings,
    Result,
    RriPolicy,
    Scenario,
    SettingError,
    Simulation,
    Stack,
    Trace,
    V2xWarning,
)
from v2xstack.core.events import EVENTS
from v2xstack.traces import writer
from v2xstack.traces.lines import from_line, to_line

SMALL = "--rri aoi-rri:hold_s=0 --duration 2 --density 20 --set mobility.length_m=800 --json"


def busy_simulation(warmup_s=None):
    """Vehicles pass, leave and return; packets are repeated, dropped, kept and moved."""
    sim = Simulation(warmup_s=warmup_s)
    spans = [[(0, 9)], [(0, 0.8), (1.2, 9)]]
    nodes = sim.add_vehicles(Scripted([(60 * i, 0, 90 * (-1) ** i, 0, spans[i == 3]) for i in range(10)]))
    Stack(Holds(20, 5), "nr-mode2", mac=at_once(transmissions=2, keep_probability=0.4)).install(nodes[::2])
    Stack("fixed:30", app=PeriodicBsm(period_ms=20), mac=at_once()).install(nodes[1::2])
    return sim


@pytest.fixture(scope="module")
def collision(tmp_path_factory):
    """From t = 1 s, vehicle 2 holds vehicle 1's resource for ten packets. Vehicle 0 is between them."""
    path = tmp_path_factory.mktemp("trace") / "t.jsonl"
    sim, nodes = line([0, 100, -100], warmup_s=0)
    pin(nodes[:2], [50, 5], rri=Holds(100))
    pin(nodes[2:], [70], rri=Holds(100, 10))
    with sim.trace(path, level="links"):
        for until_s, offset in ((0.95, 5), (1.95, 70)):
            sim.advance(until_s)
            nodes[2].mac.selector.offset = offset
        sim.run(3)
    return path


@pytest.mark.parametrize("warmup_s", [None, 0, 0.75])
def test_stats_recompute_the_runs_metrics(tmp_path, warmup_s):
    sim = busy_simulation(warmup_s)
    with sim.trace(tmp_path / "t.jsonl.gz", level="links"):
        result = sim.run(2.05)
    stats = Trace(tmp_path / "t.jsonl.gz").stats()
    assert result == busy_simulation(warmup_s).run(2.05)
    assert [stats[key] for key in ("pdr", "aoi_ms", "peak_aoi_ms")] == pytest.approx(
        [result.pdr, result.aoi_ms, result.peak_aoi_ms]
    )
    assert stats["outcomes"]["dropped"] == result.lost_dropped > 0


def test_the_documented_schema_is_the_written_one(tmp_path):
    fields = {}
    for name, sim, until_s in (("a.jsonl", coordinated(1), 1), ("b.jsonl", busy_simulation(), 2)):
        with sim.trace(tmp_path / name, level="links"):
            sim.run(until_s)
    for record in (*Trace(tmp_path / "a.jsonl"), *Trace(tmp_path / "b.jsonl")):
        fields[record["event"]] = set(record) - {"event", "time_s", "node", "layer"}
        assert not any(isinstance(value, dict | list) for value in record.values())
    rows = re.findall(r"^\| `(\w+)` \| (\w+) \| (\w+) \|(.*)\|$", (ROOT / "docs/traces.md").read_text(), re.MULTILINE)
    assert {event: (level, layer) for event, level, layer, _ in rows} == EVENTS
    assert {event: set(re.findall(r"`(\w+)`", text)) for event, _, _, text in rows} == fields


def test_a_trace_loads_in_pandas_and_duckdb(cli):
    result = cli("run --trace t.jsonl.gz --trace-level packets --warmup 0", SMALL).json
    assert result == cli("run --warmup 0", SMALL).json
    table = pd.read_json("t.jsonl.gz", lines=True)
    assert (table["event"] == "packet_sent").sum() == result["packets_sent"]
    assert set(table["policy_action"].dropna()) <= {"INCR", "DECR", "SAME"}
    assert table["settings"][0] == result["settings"]
    query = "select sum(received) / sum(receivers) from 't.jsonl.gz' where event = 'packet_sent'"
    assert duckdb.connect().sql(query).fetchall()[0][0] == pytest.approx(result["pdr"])


def test_filters_when_recording_equal_filters_when_reading(cli):
    cli("run --trace all.jsonl --trace-level links", SMALL)
    cli("run --trace few.jsonl --trace-node 3 --trace-event link --trace-start 1 --trace-end 1.5", SMALL)
    few = cli("trace show few.jsonl --json").out
    assert few == cli("trace show all.jsonl --node 3 --event link --start 1 --end 1.5 --json").out
    assert len(few.splitlines()) > 50
    assert len(cli("trace show all.jsonl --limit 4").out.splitlines()) == 4
    assert "need a trace at --trace-level links" in cli("trace stats few.jsonl").out
    assert "recorded for 3 only" in cli("trace explain few.jsonl --node 1 --from 2").err


def test_a_decision_logs_the_inputs_that_the_policy_saw():
    seen, logged = [], []

    class Reader(RriPolicy):
        def select(self, obs):
            seen.append((len(obs.neighbours), obs.local_aoi_ms, obs.cbr))
            return 20

    sim = Scenario({"rri": Reader, "mobility.density_per_km": 20}).build()
    sim.subscribe(lambda e: logged.append((e["neighbours"], e["local_aoi_ms"], e["cbr"])), events="rri_decided")
    sim.advance(2)
    assert logged == seen
    assert all(seen[-1])


def test_a_policy_that_ignores_its_neighbours_has_those_of_the_last_update_logged():
    sim, nodes = line([0, 100, 200, 450])
    Stack("fixed:20").install(nodes)
    sim.advance(2)
    counts = {}
    sim.subscribe(lambda event: counts.update({event["node"]: event["neighbours"]}), events="rri_decided")
    sim.advance(4)
    assert counts == {0: 2, 1: 2, 2: 3, 3: 1}


def test_each_listener_has_a_record_of_its_own():
    sim, _ = line([0])
    first, second = [], []
    sim.subscribe(first.append, events="node_joined", processors=[lambda _, __, record: record.pop("x_m")])
    sim.subscribe(second.append, events="node_joined")
    Stack().install(sim.nodes)
    sim.advance(0.1)
    assert (first, second[0]["x_m"]) == ([0], 0)


def test_processors_and_a_policys_own_fields(tmp_path):
    class Talker(RriPolicy):
        def select(self, obs):
            obs.log(node="mine", ratio=obs.rng.random(2).mean() * 0, odd=float("nan"))
            return 50

    sim, nodes = line([0])
    Stack(Talker()).install(nodes)
    with sim.trace(
        tmp_path / "t.jsonl", events=["rri_decided"], processors=[lambda _, __, record: record | {"run": "A"}]
    ):
        sim.run(0.3)
    (record,) = Trace(tmp_path / "t.jsonl")
    assert [record[key] for key in ("node", "policy_node", "policy_ratio", "policy_odd", "run")] == [
        0,
        "mine",
        0,
        "nan",
        "A",
    ]


def test_explain_finds_who_collided(cli, collision):
    assert re.search("lasted 1100 ms.* trace explain --node", cli("trace stats", collision).out)
    text = cli("trace explain --node 0 --from 1", collision).out
    assert "heard nothing from vehicle 1 for 1100 ms, from t = 0.906 s until a packet got through at 2.006 s" in text
    assert "Vehicle 2 was the strongest interferer in 10: it collided on the same resource, at about -71.1 dBm" in text
    assert "At t = 1.000 s vehicle 2 took slot 1005, subchannels 0 to 1, every 100 ms for 10 packets" in text
    assert "Vehicles 1 and 2 had the same period of 100 ms" in text
    assert (
        "10, from t = 1.006 to 1.906 s, came while vehicle 2 was sending"
        in cli("trace explain --node 2 --from 1 --at 1.5", collision).out
    )
    assert "Nothing was lost" in cli("trace explain --node 0 --from 1 --at 0.5", collision).out


def test_a_silence_that_began_before_the_trace_is_a_lower_bound(tmp_path):
    sim, nodes = line([0, 100])
    pin(nodes, [5, 5])
    with sim.trace(tmp_path / "t.jsonl", level="links", from_s=0.55):
        sim.run(1)
    assert (
        "at least 450 ms, from before the trace starts at t = 0.550 s"
        in Trace(tmp_path / "t.jsonl").explain(0, sender=1)[0]
    )


def test_explain_gives_the_decision_in_force(collision):
    text = " ".join(Trace(collision).explain(2, at_s=1.5))
    assert "At t = 1.000 s vehicle 2 asked its policy Holds, because its reselection counter had run out" in text
    assert "left 1 of 200 resources" in text
    assert "drew slot 1005" in text


def test_explain_covers_weak_links_drops_and_moves(tmp_path):
    sim = busy_simulation()
    sim.nodes[1].phy.power_dbm = -20
    with sim.trace(tmp_path / "t.jsonl.gz", level="links", to_s=1):
        sim.run(1.1)
    trace = Trace(tmp_path / "t.jsonl.gz")
    text = " ".join(trace.explain(5, sender=1))
    assert "too weak to decode even without interference" in text
    assert "unsent (replaced)" in text
    assert "was not in range" in trace.explain(0, sender=8)[0]
    assert "left the road at t = 0.800 s" in trace.explain(3)[-1]
    for event, words in (("resource_kept", "drew to keep"), ("resource_replaced", "re-evaluation found")):
        record = next(trace.select([event]))
        assert words in " ".join(trace.explain(record["node"], at_s=record["time_s"]))


def test_the_plot_shows_the_collision_and_the_sawtooth(cli, collision):
    grid, rri, age = Trace(collision).plot(0, sender=1, at_s=1.5).axes
    assert sorted(bar.get_facecolor()[0] > 0.8 for bar in grid.patches) == [False, False, True, True]
    assert set(rri.lines[0].get_ydata()) == {100}
    assert max(y for y in age.lines[0].get_ydata() if y == y) == pytest.approx(1106)
    assert len(age.lines[1].get_xdata()) == 10
    assert cli("trace plot --out grid.pdf", collision).out == "Figure: grid.pdf\n"


@pytest.mark.parametrize(
    "mistake",
    [
        "explain --node 9",
        "explain --node 0 --at 50",
        "plot --from 1",
        "plot --node 9",
        "plot --node 0 --from 9",
        "show --event lnk",
    ],
)
def test_a_question_that_cannot_be_answered_says_so(cli, collision, mistake):
    outcome = cli("trace", mistake, collision)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)


def test_a_decisions_trace_says_which_level_a_question_needs(cli):
    cli("run --trace t.jsonl", SMALL)
    assert "--trace-level links" in cli("trace explain t.jsonl --node 1 --from 2").err
    assert "--trace-level packets" in cli("trace plot t.jsonl").err
    assert "The policy logged action" in cli("trace explain t.jsonl --node 1").out
    assert cli("trace plot t.jsonl --node 1").code == 0
    assert cli("run --trace-node 1", SMALL).code == cli("run --trace t.jsonl --trace-node 99", SMALL).code == 2


@pytest.mark.parametrize("is_gzipped", [False, True])
def test_a_cut_off_trace_is_read_to_its_last_whole_record(collision, tmp_path, is_gzipped):
    content = gzip.compress(collision.read_bytes()) if is_gzipped else collision.read_bytes()
    (tmp_path / "cut").write_bytes(content[: len(content) * 2 // 3])
    with pytest.warns(V2xWarning, match="was cut off"):
        records = list(Trace(tmp_path / "cut"))
    whole = list(Trace(collision))
    assert len(whole) / 3 < len(records) < len(whole)
    assert records == whole[: len(records)]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lines: [], "not a v2xstack trace"),
        (lambda lines: ["a,b\n"], "not a v2xstack trace"),
        (lambda lines: [json.dumps(json.loads(lines[0]) | {"format_version": 3})], "format version 3.*upgrade"),
        (lambda lines: [lines[0].replace("slot_s", "slot")], "lacks slot_s"),
        (lambda lines: [*lines[:5], "{oops\n", *lines[5:]], "line 6: not a whole trace record"),
        (lambda lines: lines + lines, "a second trace"),
    ],
)
def test_a_file_that_is_no_trace_is_refused(collision, tmp_path, spoil, message):
    (tmp_path / "bad").write_text("".join(spoil(collision.read_text().splitlines(True))))
    with pytest.raises(InputFileError, match=message):
        list(Trace(tmp_path / "bad"))


def test_another_file_is_never_replaced_by_a_trace(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(SettingError, match="not replaced"):
        Simulation().trace(tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_huge_trace_is_warned_of_at_its_start(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_FIRST_ESTIMATE_BYTES", 1e5)
    sim = busy_simulation()
    with pytest.raises(V2xWarning, match="GB or more"), sim.trace(tmp_path / "t.jsonl", level="links"):
        sim.run(100_000)
    assert sim.now_s < 5


@pytest.mark.slow
def test_piping_into_head_is_quiet(collision):
    command = [sys.executable, "-m", "v2xstack", "trace", "show", collision]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"node_joined" in process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize("seed", [2**63, 2**64 + 1, -(2**63) - 1, 2**128 - 1, 10**100 + 1])
def test_any_seed_is_stored_exactly(cli, seed):
    first = cli(f"run --seed {seed} --trace t.jsonl --out a --duration 0.5 --density 5 --json").json
    assert first["seed"] == Result.load("a").seed == Trace("t.jsonl").header["settings"]["seed"] == seed
    assert cli("run a/scenario.toml --json").json == first


@pytest.mark.parametrize(
    ("value", "read"),
    [
        (2**70 + 1, 2**70 + 1),
        ("a\udc80", "a\udc80"),
        ({1: float("nan"), (2, 3): [2**64]}, {"1": "nan", "(2, 3)": [2**64]}),
        ([1 << 20_000], ["0x1" + "0" * 5000]),
    ],
    ids=["long", "surrogate", "keys", "vast"],
)
def test_a_line_holds_any_value(value, read):
    assert from_line(to_line({"event": "x", "node": value}).decode()) == {"event": "x", "node": read}


def test_odd_ids_and_logged_fields_pass_through_every_command(cli):
    class Named(Scripted):
        def place(self, rng):
            return [2**70 + 1, "None"]

    class Logs(RriPolicy):
        def select(self, obs):
            obs.log(**{"\udc80": 2**80 + 1})
            return 50

    road = Named([(0, 0, 0, 0, [(0, 9)]), (50, 0, 0, 0, [(0, 9)])])
    Scenario({"mobility": road, "rri": Logs, "duration_s": 1}).run(trace="t", level="links").save("a")
    assert [row["node"] for row in Result.load("a").nodes] == [2**70 + 1, "None"]
    shown = cli("trace show t --event rri_decided --limit 1 --json --node", 2**70 + 1).json
    assert (shown["node"], shown["policy_\udc80"]) == (2**70 + 1, 2**80 + 1)
    assert {record["node"] for record in Trace("t").select("rri_decided", "None")} == {"None"}
    assert "heard nothing" in cli("trace explain t --node None --from", 2**70 + 1).out
    assert r"\udc80 = " in cli("trace explain t --node None").out


@pytest.mark.parametrize("spacing_khz", [15, 30, 60])
def test_stats_and_explain_give_one_length_for_a_silence(cli, spacing_khz):
    """Fast traffic, so that many links were heard shortly before they came into range."""
    road = Scripted([(90 * i, 0, 150 * (-1) ** i, 0, [(0, 9)]) for i in range(8)])
    settings = {"mobility": road, "phy.spacing_khz": spacing_khz, "duration_s": 2, "warmup_s": 0.7501}
    result = Scenario(settings | {"metrics.range_m": 100, "phy.bandwidth_mhz": 20}).run(trace="t", level="links")
    assert Trace("t").stats()["aoi_ms"] == pytest.approx(result.aoi_ms)
    for start_s in (0, 1, 1.5, 1.9):
        last_line = cli("trace stats t --start", start_s).out.splitlines()[-1]
        length, command = re.search(r"lasted (\d+ ms).* v2xstack (.*)", last_line).groups()
        assert f"for {length}," in cli(command).out


def test_a_silence_starts_when_the_pair_comes_into_range(tmp_path):
    """In range from 0.5 s. Heard before that, last at 0.406 s; then muted until the packet of 0.906 s."""
    sim = Simulation(warmup_s=0, channel=WinnerB1(shadowing_db=0), metrics=MetricSettings(range_m=100))
    nodes = sim.add_vehicles(Scripted([(0, 0, 0, 0, [(0, 9)]), (145, 0, -100, 0, [(0, 9)])]))
    pin(nodes, [50, 5])
    for at_s, power_dbm in ((0.45, -40), (0.85, 23)):
        sim.schedule(at_s, lambda power_dbm=power_dbm: setattr(nodes[1].phy, "power_dbm", power_dbm))
    with sim.trace(tmp_path / "t", level="links"):
        sim.run(1.2)
    silence = Trace(tmp_path / "t").stats()["longest_silence"]
    assert silence["length_ms"] == pytest.approx(406)
    assert "for 406 ms, from t = 0.500 s" in Trace(tmp_path / "t").explain(0, sender=1, at_s=silence["at_s"])[0]


@pytest.mark.parametrize(("warmup_s", "dropped"), [(1, 1), (1.001, 0)])
def test_a_drop_on_leaving_counts_in_the_trace_as_in_the_run(tmp_path, warmup_s, dropped):
    sim = Simulation(warmup_s=warmup_s)
    nodes = sim.add_vehicles(Scripted([(0, 0, 0, 0, [(0, 1)]), (60, 0, 0, 0, [(0, 9)])]))
    pin(nodes, [250, 3], rri="fixed:300")
    with sim.trace(tmp_path / "t", level="links"):
        result = sim.run(2)
    assert (Trace(tmp_path / "t").stats()["outcomes"].get("dropped", 0), result.lost_dropped) == (dropped, dropped)


@pytest.mark.slow
def test_the_documented_silence_is_a_collision(cli):
    record, _, explain = re.findall("^v2xstack (.*)", (ROOT / "docs/traces.md").read_text(), re.MULTILINE)[:3]
    cli(record)
    assert "collided on the same resource" in cli(explain).out
