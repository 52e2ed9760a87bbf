"""Traces as Parquet: the same events as JSON Lines, in a file that is always whole."""

import json
import math
import signal
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import ROOT, Holds, Scripted, at_once, line, pin, record
from matplotlib.figure import Figure

from v2xstack import InputFileError, Packet, RriPolicy, SettingError, Simulation, Stack, Trace, V2xError, V2xWarning
from v2xstack.core.event_tables import Column, EventTable
from v2xstack.medium import slot_log
from v2xstack.traces import writer
from v2xstack.traces.lines import to_line
from v2xstack.traces.parquet import growing, sink
from v2xstack.traces.schema import COMMON, FIELDS
from v2xstack.traces.table_lines import to_lines

TEXT_IDS = ["car 0", 'é"\n', 7, "8", 2**70, "None", -1, "x"]


class Named(Scripted):
    def __init__(self, vehicles, ids):
        self.vehicles, self.ids = vehicles, ids

    def place(self, rng):
        return self.ids


class Logs(RriPolicy):
    def select(self, obs):
        obs.log(share=0.5, choices=[1, {"a": None}])
        return 30


def mixed(ids=range(8), receiver="full-duplex"):
    """Two flows, copies, other receivers, and nodes that leave, return and are switched off."""
    sim = Simulation(warmup_s=0, phy={"spacing_khz": 30, "bandwidth_mhz": 20})
    spans = [[(0, 9)], [(0, 0.2), (0.4, 9)]]
    nodes = sim.add_vehicles(Named([(70 * i, 0, 150 * (-1) ** i, 0, spans[i == 3]) for i in range(8)], list(ids)))
    Stack(Holds(5, 9), "nr-mode2", mac=at_once(transmissions=2, keep_probability=0.4)).install(nodes[:3])
    Stack(Logs(), mac=at_once()).install(nodes[3:6])
    Stack("fixed:20", mac=at_once(), receiver=receiver).install(nodes[6:])
    for at_s in (0.11, 0.33):
        sim.schedule(at_s, lambda: nodes[1].send(Packet(100, delay_budget_ms=20), flow="warn"))
    sim.schedule(0.255, nodes[5].switch_off)
    return sim


def traced(sim, path, until_s=0.6, **options):
    with sim.trace(path, **{"level": "links"} | options):
        sim.advance(until_s)
    return Trace(path)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """One run in both types of file, in several row groups."""
    folder, sim = tmp_path_factory.mktemp("twins"), mixed(TEXT_IDS)
    with pytest.MonkeyPatch.context() as patch, sim.trace(folder / "t.jsonl", level="links"):
        patch.setattr(sink, "_GROUP_ROWS", 500)
        patch.setattr(writer, "_MOST_WAITING_RECORDS", 20)
        columns = traced(sim, folder / "t.parquet")
    assert pq.ParquetFile(columns.path).num_row_groups > 2
    return columns, Trace(folder / "t.jsonl")


@pytest.mark.parametrize(
    ("scene", "filters"),
    [
        ({}, {}),
        ({"ids": TEXT_IDS, "receiver": "sic"}, {}),
        ({"ids": ["\udc80", *range(7)]}, {"nodes": [1, 2], "from_s": 0.15, "to_s": 0.45}),
    ],
    ids=["numbers", "text", "filtered"],
)
def test_both_files_and_a_subscriber_get_the_same_events(cli, tmp_path, monkeypatch, scene, filters):
    sim = mixed(**scene)
    heard = record(sim, level="links", **filters)
    result = sim.run(0.6)
    monkeypatch.setattr(slot_log, "_ROWS", 64)  # so that the log fills often
    lines = traced(mixed(**scene), tmp_path / "lines.jsonl", **filters)
    traced(sim := mixed(**scene), tmp_path / "t.parquet", **filters)
    assert cli("trace convert", tmp_path / "t.parquet").code == 0
    assert (tmp_path / "t.jsonl").read_bytes() == lines.path.read_bytes()
    assert lines.path.read_bytes().splitlines(True)[1:-1] == [to_line(each) for each in heard]
    assert {each["flow"] for each in heard if each["event"] == "link"} == {"bsm", "warn"}
    assert sim.run(0.6) == result == mixed(**scene).run(0.6)


def test_a_listener_hears_the_same_whoever_else_listens(tmp_path, twins):
    sim, filters = mixed(TEXT_IDS), {"nodes": [7, "x"], "from_s": 0.25, "to_s": 0.5}
    heard = record(sim, "link", "packet_sent", "range_entered", "range_left", **filters)
    traced(sim, tmp_path / "t.parquet", nodes=["8"])
    assert heard == list(twins[1].select(["link", "packet_sent", "range_entered", "range_left"], **filters))


def test_subscribers_hear_each_event_before_any_hears_the_next():
    sim, nodes = line([0, 10, 20])
    pin(nodes, [5, 5, 9], rri=Holds(100, 2))
    heard = []
    for event in ("link", "packet_sent"):
        sim.subscribe(heard.append, events=[event])
    sim.run(0.15)
    assert [each["event"] for each in heard[:9]] == ["packet_sent", "link", "link"] * 3


def test_a_slot_that_is_larger_than_the_log_is_whole(monkeypatch):
    monkeypatch.setattr(slot_log, "_ROWS", 1)
    sim, nodes = line([0, 10, 20, 30])
    pin(nodes, [5, 5, 5, 9], rri=Holds(100, 2))
    events = record(sim, "link", "packet_sent")
    sim.advance(0.11)
    assert [each["slot"] for each in events if each["event"] == "link"] == 9 * [5] + 3 * [9] + 9 * [105] + 3 * [109]
    assert [each["reserves"] for each in events if each["event"] == "packet_sent"] == 4 * [True] + 4 * [False]


def test_the_schema_has_the_fields_that_are_written(twins):
    assert {each["event"]: tuple(each)[: len(COMMON + FIELDS[each["event"]])] for each in twins[1]}.items() <= {
        event: COMMON + names for event, names in FIELDS.items()
    }.items()
    table = pd.read_parquet(twins[0].path)
    assert set(table[table.extra.notna()].event) == {"rri_decided"}
    assert json.loads(table.extra.dropna().iloc[0]) == {"policy_share": 0.5, "policy_choices": [1, {"a": None}]}


@pytest.mark.parametrize(
    "command",
    [
        "stats --json",
        "stats --json --flow warn",
        "explain --node 7 --at 0.3",
        "explain --node x --from None",
        "explain --node 7 --flow nope",
        "show --node 8 --event link --event node_left --start 0.15 --end 0.3 --json",
        "show --flow warn",
    ],
)
def test_each_command_answers_alike(cli, twins, command):
    columns, lines = (cli("trace", command, each.path) for each in twins)
    assert (columns.code, columns.out, columns.err.replace(".parquet", ".jsonl")) == (lines.code, lines.out, lines.err)
    assert bool(lines.out) != ("nope" in command)


@pytest.mark.parametrize("event", ["link", "rri_decided", "node_left"])
@pytest.mark.parametrize("filters", [{}, {"nodes": [7], "from_s": 0.1, "to_s": 0.4, "flow": "warn"}])
def test_columns_hold_the_values_of_the_records(twins, event, filters):
    records = list(twins[1].select([event], **filters))
    columns, of_lines = (each.columns(event, **filters) for each in twins)
    assert {name: each.dtype for name, each in columns.items()} == {name: each.dtype for name, each in of_lines.items()}
    for name, values in [*columns.items(), *of_lines.items()]:
        gap = {"f": math.nan, "b": False}.get(values.dtype.kind)
        np.testing.assert_equal(values.tolist(), [gap if each.get(name) is None else each[name] for each in records])


def test_batches_give_ids_as_codes(twins):
    batches = list(twins[0].batches("link", ["interferer", "absent"]))
    assert len(batches) > 2
    assert list(batches[0]) == ["time_s", "node", "interferer", "absent"]
    found = [node for batch in batches for node in batch["interferer"].objects()]
    assert found == [each["interferer"] for each in twins[1].select("link")]


@pytest.mark.parametrize("name", ["t.parquet", "t.jsonl"])
def test_what_was_not_recorded_is_not_read_as_nothing(tmp_path, name):
    trace = traced(mixed(), tmp_path / name, 0.1, level="decisions")
    with pytest.raises(SettingError, match=r"needs link events.*--trace-level links"):
        trace.to_frame("link")
    with pytest.warns(V2xWarning, match=r"has a value for 'rri'; its fields: .*rri_ms"):
        assert 0.5 in trace.columns("rri_decided", ["rri", "policy_share", "mcs"])["policy_share"]


def test_a_runs_nodes_choose_what_their_ids_do(tmp_path):
    trace, node = traced(sim := mixed(), tmp_path / "t.parquet", 0.1), sim.nodes[2]
    assert list(trace.select(nodes=[node])) == list(trace.select(nodes=[2])) != []
    assert trace.view(nodes=[node]).notes == ["The page has only the links to and from vehicle(s) 2."]


def test_converting_under_the_default_name_spares_another_trace(cli, tmp_path):
    other = traced(mixed(), tmp_path / "t.jsonl", 0.1, level="decisions").path
    path, content = traced(mixed(), tmp_path / "t.parquet", 0.1).path, other.read_bytes()
    assert "another trace" in cli("trace convert", path).err
    assert other.read_bytes() == content
    assert cli("trace convert --force", path).code == cli("trace convert", path).code == 0
    assert Trace(other).has("link")


def test_a_trace_that_was_recorded_anew_is_not_called_damaged(tmp_path):
    earlier = traced(mixed(), tmp_path / "t.parquet", 0.2)
    traced(mixed(), earlier.path, 0.1, level="decisions")
    with pytest.raises(InputFileError, match="has changed since it was opened"):
        list(earlier)


def test_pandas_and_duckdb_read_it_plainly(tmp_path):
    sim = mixed()
    trace, result = traced(sim, tmp_path / "t.parquet"), sim.run(0.6)
    table = pd.read_parquet(trace.path)
    assert table.time_s.is_monotonic_increasing
    assert ((table.event == "packet_sent") & (table["copy"] == 0) & (table.flow == "bsm")).sum() == result.packets_sent
    query = f"select node, sender, outcome, sinr_db from '{trace.path}' where event = 'link' and time_s > 0.3"
    links = [each for each in trace.select("link") if each["time_s"] > 0.3]
    assert duckdb.sql(query).fetchall() == [(e["node"], e["sender"], e["outcome"], e["sinr_db"]) for e in links]


@pytest.mark.parametrize(
    "processor",
    [
        lambda _, __, event: (
            event | {"study": "A", "node": f"n{event['node']}", "slot": 0.5, "x_m": 3, "rri_ms": 2**70}
        ),
        lambda _, __, event: event | {"rri_ms": np.int64(3), "cbr": math.nan, "flow": "\udc80", "mac": ["a"]},
        lambda _, __, event: {"first": 1} | {name: value for name, value in event.items() if name != "layer"},
        lambda _, __, event: event | {"event": "mine"},
    ],
    ids=["other types", "odd values", "other fields", "another name"],
)
def test_what_a_processor_makes_is_kept_exactly(tmp_path, processor):
    columns, lines = (traced(mixed(), tmp_path / name, 0.05, processors=[processor]) for name in ("t.parquet", "t"))
    assert list(map(to_line, columns)) == list(map(to_line, lines))


def test_text_ids_may_come_after_the_first_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_FLUSH_EVERY_S", 0)
    sim, nodes = line([0, 50])
    pin(nodes, [5, 9])
    with sim.trace(tmp_path / "t.parquet", level="links"), sim.trace(tmp_path / "t", level="links"):
        sim.advance(0.2)
        pin(sim.add_vehicles(Named([(20, 0, 0, 0, [(0, 9)])], ["late"])), [20])
        sim.advance(0.5)
    columns, lines = (list(Trace(tmp_path / name).select(nodes="late")) for name in ("t.parquet", "t"))
    assert columns == lines
    assert {"link", "packet_sent"} <= {each["event"] for each in columns}


def test_compiled_lines_are_those_of_the_json_library():
    rng = np.random.default_rng(1)
    whole = np.r_[0, -1, 5, 10, 100, -100, 125, rng.integers(-(10 ** rng.integers(1, 13, 300)), 10**4)]
    columns = {f"d{decimals}": Column(whole, None, decimals, rng.random(whole.size) < 0.9) for decimals in (0, 1, 2)}
    columns |= {"s": Column(abs(whole) * 125, decimals=6), 'a"': Column(whole % 3, ["\n", 2**70, 40 * "é"])}
    table = EventTable("e", np.arange(whole.size), columns)
    text, starts = to_lines(table)
    assert bytes(text[: starts[-1]]) == b"".join(map(to_line, table.records()))


def test_the_file_opens_after_any_part_of_any_write(tmp_path, monkeypatch):
    path, put, counts = tmp_path / "t.parquet", growing.GrowingFile._put, []

    def put_by_halves(file, start, content):
        half = len(content) // 2 if start and len(content) > 8 else 0
        for offset, part in ((0, content[:half]), (half, content[half:])):
            put(file, start + offset, part)
            if part:
                times_s = duckdb.connect().sql(f"select time_s from '{path}'").fetchall()
                assert [(each,) for each in pq.read_table(path)["time_s"].to_pylist()] == times_s
                counts.append(len(times_s))

    monkeypatch.setattr(growing.GrowingFile, "_put", put_by_halves)
    monkeypatch.setattr(writer, "_FLUSH_EVERY_S", 0)
    traced(mixed(), path, 0.15)
    assert counts == sorted(counts)
    assert len(set(counts)) == 3


@pytest.mark.slow
def test_a_killed_run_leaves_traces_that_open(tmp_path):
    script = (
        "import os, signal, v2xstack, v2xstack.traces.writer\n"
        "v2xstack.traces.writer._FLUSH_EVERY_S = 0\n"
        "sim = v2xstack.Scenario({'mobility.density_per_km': 10}).build()\n"
        "sim.schedule(0.55, lambda: os.kill(os.getpid(), signal.SIGKILL))\n"
        "with sim.trace('t.parquet', level='links'), sim.trace('t.gz', level='links'):\n"
        "    sim.advance(9)\n"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGKILL
    path = tmp_path / "t.parquet"
    with pytest.warns(V2xWarning, match="cut off"):
        columns, lines = list(Trace(path)), list(Trace(tmp_path / "t.gz"))
    assert columns == lines[: len(columns)]
    assert 0.45 < columns[-1]["time_s"] <= 0.5
    assert len(pd.read_parquet(path)) == duckdb.sql(f"select count(*) from '{path}'").fetchall()[0][0] == len(columns)


def test_a_missing_pyarrow_is_named_before_the_run(cli, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    outcome = cli("run --trace", tmp_path / "t.parquet")
    assert (outcome.code, "Parquet needs pyarrow" in outcome.err) == (2, True)
    assert not (tmp_path / "t.parquet").exists()


def test_a_damaged_or_foreign_file_is_refused_and_kept(cli, twins, tmp_path):
    content, path = twins[0].path.read_bytes(), tmp_path / "t.parquet"
    for spoilt in (content[: len(content) // 2], content[:60] + bytes([content[60] ^ 1]) + content[61:]):
        path.write_bytes(spoilt)
        assert "the Parquet data is damaged or cut off" in cli("trace stats", path).err
    pq.write_table(pq.read_table(twins[0].path).drop_columns("sender"), path)
    with pytest.raises(InputFileError, match="the column sender of this trace is missing"):
        list(Trace(path))
    pq.write_table(pa.table({"x": [1]}), path)
    assert "looks like a mobility file" in cli("trace stats", path).err
    assert "looks like a trace" in cli("run", twins[0].path).err
    with pytest.raises(SettingError, match="not replaced"):
        Simulation().trace(path)
    with pytest.raises(V2xError, match="the trace itself"):
        twins[0].save(twins[0].path, force=True)


@pytest.mark.parametrize("name", ["tests/traces/format_2.jsonl", "tests/released/0.1.0/*.jsonl*"])
def test_an_old_trace_survives_the_way_through_parquet(tmp_path, name):
    old = Trace(next(ROOT.glob(name)))
    old.save(tmp_path / "t.parquet")
    new = Trace(tmp_path / "t.parquet")
    assert (new.header, list(new), new.end, new.stats()) == (old.header, list(old), old.end, old.stats())


def test_a_trace_in_a_notebook(tmp_path):
    sim, nodes = line([0, 100])
    pin(nodes, [5, 50])
    trace = traced(sim, tmp_path / "<b>.parquet", 0.3)
    assert "<td>link</td><td>6</td><td>2</td><td>0.006</td><td>0.251</td>" in trace._repr_html_()
    assert "<b>" not in trace._repr_html_()
    assert trace.to_frame("link", from_s=0.2)[["node", "slot"]].values.tolist() == [[1, 205], [0, 250]]
    assert len(trace.to_frame()) == len(list(trace))
    alone, *three = Figure().subplots(4)
    assert trace.plot(0, sender=1, ax=alone) is alone
    trace.plot(0, sender=1, ax=three)
    assert [axes.get_title("left")[:4] for axes in (alone, *three)] == ["What", "Reso", "RRI", "What"]
