"""`trace view` and `Trace.view`: files, windows, the budget and bad input."""

import json
import re
from pathlib import Path

import pytest

from v2xstack import InputFileError, Scenario, SettingError, Trace, V2xWarning


@pytest.fixture(scope="module")
def traces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("view")
    sim = Scenario(
        {"rri": "fixed:50", "mobility.density_per_km": 20, "mobility.length_m": 700, "channel.fading": "nakagami"}
    ).build()
    with (
        sim.trace(folder / "t.jsonl", level="links"),
        sim.trace(folder / "t.parquet", level="links"),
        sim.trace(folder / "few.jsonl"),
    ):
        sim.advance(1)
    return folder


def test_the_command_writes_one_page_and_says_what_it_holds(cli, traces):
    outcome = cli("trace view", traces / "t.parquet", "--out p.html --start 0.25 --end 0.5 --node 1 --node 2")
    assert re.fullmatch(r"Page: p.html \(0.\d MB, t = 0.25 to 0.5 s, links of 2 node\(s\)\)\n", outcome.out)
    assert (outcome.code, outcome.err) == (0, "")
    assert not re.search(
        r"https?:|\b(src|href)=|innerHTML", Path("p.html").read_text().partition('<script type="text/plain"')[0]
    )
    assert cli("trace view", traces / "few.jsonl").code == 0
    assert (traces / "few.jsonl.html").is_file()


def test_it_replaces_its_own_page_and_no_other_file(cli, traces):
    command = "trace view", traces / "few.jsonl", "--out p.html"
    assert (cli(*command).code, cli(*command).code) == (0, 0)
    edited = Path("p.html").read_text().replace("Worst silences", "My notes")
    Path("p.html").write_text(edited)
    assert ("--force" in cli(*command).err, Path("p.html").read_text()) == (True, edited)
    assert (cli(*command, "--force").code, "My notes" in Path("p.html").read_text()) == (0, False)
    assert "is the trace itself" in cli(*command[:2], "--force --out", traces / "few.jsonl").err


def test_a_page_ends_where_it_is_full_and_says_so(cli, traces):
    whole = Trace(traces / "t.parquet").view()
    most_mb = len(whole.html.encode()) / 1e6 - 0.01
    outcome = cli("trace view", traces / "t.parquet", f"--out p.html --max-mb {most_mb}")
    (to_s,) = re.findall(
        r"warning: The page is full with t = 0 to ([\d.]+) s, and the trace has t = 0 to 1 s", outcome.err
    )
    assert 0.2 < float(to_s) < 1
    assert f"t = 0 to {to_s} s" in outcome.out
    assert Path("p.html").stat().st_size <= most_mb * 1e6
    assert (whole.notes, whole.to_s) == ([], 1)


@pytest.mark.parametrize("limit", ["_LINKS_PER_MB", "_OTHERS_PER_MB"])
def test_reading_stops_early_at_the_end_of_a_slot(traces, monkeypatch, limit):
    from v2xstack.traces.viewing import view

    monkeypatch.setattr(view, limit, 4)
    monkeypatch.setattr("v2xstack.traces.arrays._RECORDS_AT_ONCE", 500)
    monkeypatch.setattr(
        view, "page_of", lambda excerpt, most, real=view.page_of: (seen.append(excerpt), real(excerpt, most))[1]
    )
    trace, seen = Trace(traces / "t.jsonl"), []
    with pytest.warns(V2xWarning, match="The page is full"):
        to_s = trace.view().to_s
    assert 0 < to_s < 0.8
    counts = [len(list(trace.select([event], to_s=to_s))) for event in ("link", "packet_sent")]
    assert [seen[0].links["key"].size, seen[0].packets["key"].size] == counts


def test_parquet_and_json_lines_give_the_same_page(traces):
    pages = [Trace(traces / name).view(from_s=0.3).html for name in ("t.jsonl", "t.parquet")]
    chunks = [dict(re.findall(r'id="chunk-([\w-]+)">([^<]*)', page)) for page in pages]
    assert len(chunks[0]) == 4 + 2 * 14
    assert [name for name in chunks[0] if chunks[0][name] != chunks[1][name]] == ["facts"]  # the file's name


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("t.parquet", {"from_s": 0.5, "to_s": 0.5}, "must be before its end"),
        ("t.parquet", {"from_s": float("nan")}, "must be before its end"),
        ("t.parquet", {"from_s": 2}, "it has t = 0 to 1 s"),
        ("t.parquet", {"nodes": [1, 99]}, "no event of vehicle 99"),
        ("t.parquet", {"nodes": []}, "nodes is empty"),
        ("t.parquet", {"max_mb": 0}, "max_mb = 0 must be above 0"),
        ("few.jsonl", {"max_mb": 0.01}, "max_mb = 0.01 is too little"),
        ("few.jsonl", {"nodes": [1]}, "--trace-level links"),
    ],
)
def test_an_impossible_choice_is_refused(traces, tmp_path, name, options, message):
    with pytest.raises(SettingError, match=message):
        Trace(traces / name).view(tmp_path / "p.html", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("value", [None, "text", -3])
@pytest.mark.parametrize(
    ("event", "field"),
    [
        ("link", "slot"),
        ("link", "outcome"),
        ("link", "copies"),
        ("packet_sent", "width"),
        ("link", "subchannel"),
    ],
)
def test_a_damaged_record_is_refused(traces, tmp_path, event, field, value):
    records = [json.loads(text) for text in (traces / "t.jsonl").read_text().splitlines()]
    index = next(index for index, record in enumerate(records) if record["event"] == event)
    records[index][field] = value
    (tmp_path / "t.jsonl").write_text("".join(json.dumps(each) + "\n" for each in [*records[: index + 1], records[-1]]))
    with pytest.raises(InputFileError, match=field):
        Trace(tmp_path / "t.jsonl").view()
