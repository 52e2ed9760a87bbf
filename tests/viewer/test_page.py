"""The viewer in a real browser, held to the trace's events and to the words of `explain`."""

import collections
import functools
import itertools
import math
import re
import shlex

import numpy as np
import pytest
from helpers import ROOT, Scripted, line, pin
from screen import Screen
from traces.test_trace_feedback import coordinated
from traces.test_trace_flows import Deaf, Relay, mixed_simulation

from v2xstack import Decision, Packet, RriPolicy, Scenario, Simulation, Stack, Trace, V2xWarning
from v2xstack.core.terminal import printable
from v2xstack.traces.explain import DECISIONS
from v2xstack.traces.links import LinkAge, cause_of, link_events
from v2xstack.traces.silence import silences

pytestmark = pytest.mark.slow
RING_M = 700


class Kept(Trace):
    """Read once, since these tests ask it hundreds of questions."""

    def __init__(self, path):
        super().__init__(path)
        self.records = list(Trace.select(self))
        self.of_nodes = collections.defaultdict(list)
        for order, record in enumerate(self.records):
            self.of_nodes[frozenset(str(record.get(end, record["node"])) for end in ("node", "sender"))].append(order)

    def select(self, events=None, nodes=None, from_s=0, to_s=math.inf, *, flow=None):
        """Of the links of two or more nodes, only those among them."""
        ids = set(map(str, nodes or ()))
        groups = [ends for ends in self.of_nodes if not ids or (ends <= ids if len(ids) > 1 else ends & ids)]
        for record in (
            self.records[order] for order in sorted(order for ends in groups for order in self.of_nodes[ends])
        ):
            is_of_flow = flow in (None, record.get("flow", flow)) or record["event"].startswith("resource_")
            if is_of_flow and (events is None or record["event"] in events) and from_s <= record["time_s"] <= to_s:
                yield record


def ring(**settings):
    road = {"mobility.density_per_km": 20, "mobility.length_m": RING_M}
    return Scenario({"rri": "fixed:20", "selector": "random", "warmup_s": 0.2, **road, **settings}).build()


def refusing():
    sim, nodes = line([0, 60, 120, 290], warmup_s=0)
    pin(nodes[:3], [3, 9, 3], rri="fixed:50")
    Stack("fixed:50", receiver=Deaf()).install(nodes[3])
    return sim


SCENES = {
    "ring": (ring, {}),
    "mixed": (lambda: mixed_simulation(1, 0), {}),
    "refusing": (refusing, {}),
    "feedback": (lambda: coordinated(1), {}),
    "short slots": (lambda: ring(**{"rri": "fixed:100", "phy.spacing_khz": 30, "phy.pool_bitmap": "1101110"}), {}),
    "late": (lambda: mixed_simulation(2, 0), {"from_s": 0.43, "to_s": 1.3}),
    "two nodes": (ring, {"nodes": [2, 5]}),
}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    @functools.cache
    def record(scene):
        build, filters = SCENES[scene]
        sim, path = build(), tmp_path_factory.mktemp("viewer") / "run.jsonl"
        with sim.trace(path, level="links", **filters):
            sim.advance(1.5 if scene in ("mixed", "late") else 1)
        Trace(path).view(path.with_suffix(".html"))
        return Kept(path)

    return record


@pytest.fixture
def show(recorded, visit):
    return lambda scene: (trace := recorded(scene), Screen(visit(trace.path.with_suffix(".html"))))


@pytest.fixture
def show_run(visit, tmp_path):
    def run(sim, until_s, name="t.jsonl", **filters):
        with sim.trace(tmp_path / name, **filters):
            sim.advance(until_s)
        Trace(tmp_path / name).view(tmp_path / "t.html")
        return Trace(tmp_path / name), Screen(visit(tmp_path / "t.html"))

    return run


@functools.cache
def all_silences(trace):
    links = {(str(each["node"]), str(each["sender"]), each["flow"]) for each in trace.select(["link", "range_entered"])}
    return {link: list(silences(trace, *link)) for link in sorted(links)}


def length_s(silence):
    return round(silence.end_s - silence.start_s, 6)


def address(link, time_s):
    return {"node": link[0], "from": link[1], "flow": link[2], "t": time_s}


def explained(trace, link, time_s):
    return trace.explain(link[0], sender=link[1], at_s=time_s, flow=link[2])


def on_slot(time_s):
    return round(time_s, 3)


def kind_of(silence):
    """Silences of one kind get the same sentences."""
    ending = silence.ended_by or {}
    losses = {
        (cause_of(each), each["interferer_overlaps"], each["interferer"] == each["node"]) for each in silence.losses
    }
    marks = [ending.get(name) for name in ("event", "cause", "overruled", "while_sending", "flow")]
    return frozenset(losses), frozenset(drop["cause"] for drop in silence.drops), silence.is_cut_short, *marks


def test_it_opens_on_why_the_worst_link_went_silent_and_a_click_shows_the_interferer(show):
    trace, screen = show("ring")
    longest_s = max(length_s(each) for found in all_silences(trace).values() for each in found)
    assert screen.texts("#why p") == explained(trace, (*screen.link, "bsm"), screen.time_s)
    assert f" {1000 * longest_s:.0f} ms, from" in screen.text("#why p:first-child")

    screen.frame.locator("#silences button", has_text="interference").first.click()
    link = (*screen.link, "bsm")
    assert screen.texts("#why p") == explained(Trace(trace.path), link, screen.time_s)
    assert "was the strongest interferer" in screen.text("#why")

    mark = next(each for each in screen.marks("age") if each["loss"]["cause"] == "interference")
    screen.click("age", mark)
    (loss,) = (each for each in link_events(trace, *link, "") if each["time_s"] == screen.time_s and "outcome" in each)
    assert (screen.time_s, loss["outcome"]) == (mark["loss"]["time_s"], "interference")
    rival = str(loss["interferer"])
    assert screen.text("#last-packet").endswith(
        f"lost (interference), {loss['power_dbm']:.2f} dBm from {loss['distance_m']} m, SINR {loss['sinr_db']:.2f} dB, "
        f"strongest interferer {rival} at {loss['interferer_dbm']:.2f} dBm."
    )
    roles = {"receiver": link[0], "sender": link[1], "interferer": rival}
    assert {mark["role"]: name for name, mark in screen.vehicles().items() if "role" in mark} == roles
    named = {each["role"]: each["packet"] for each in screen.marks("grid") if "role" in each}
    assert [(screen.ids[named[role]["sender"]], named[role]["slot"]) for role in ("sender", "interferer")] == [
        (link[1], loss["slot"]),
        (rival, loss["slot"]),
    ]


@pytest.mark.parametrize("scene", SCENES)
def test_the_words_are_those_of_explain(show, scene):
    """For a few silences of each kind, at their ends too, and for pairs and times drawn at random."""
    trace, screen = show(scene)
    by_kind, rng = collections.defaultdict(list), np.random.default_rng(1)
    found = all_silences(trace)
    for link, some in found.items():
        for silence in some:
            by_kind[kind_of(silence)].append((link, silence))
    stops = []
    for some in by_kind.values():
        link, silence = max(some, key=lambda each: length_s(each[1]))
        stops.append((link, on_slot((silence.start_s + silence.end_s) / 2)))
        link, silence = some[rng.integers(len(some))]
        stops.append((link, silence.end_s))
    if not trace.header["recorded_from_s"]:
        flows, receivers = sorted({link[2] for link in found}), trace.header["recorded_nodes"] or screen.ids
        for _ in range(12):
            link = str(rng.choice(receivers)), str(rng.choice(screen.ids)), str(rng.choice(flows))
            stops += [(link, on_slot(rng.uniform(0, 1)))] * (link[0] != link[1])
    stops = [stops[index] for index in rng.permutation(len(stops))[:60]]
    assert len(stops) > 15
    for stop, seen in zip(stops, screen.tour([address(*stop) for stop in stops]), strict=True):
        assert seen["why"] == explained(trace, *stop), stop


@pytest.mark.parametrize("scene", ["mixed", "refusing", "late", "two nodes"])
def test_the_list_has_the_longest_silence_of_the_worst_links(show, scene):
    trace, screen = show(scene)
    found = all_silences(trace)
    for flow in {link[2] for link in found}:
        screen.go(flow=flow)
        longest = {link[:2]: max(each, key=length_s) for link, each in found.items() if each and link[2] == flow}
        lengths = screen.texts("#silences b")
        worst_ms = sorted((1000 * length_s(each) for each in longest.values()), reverse=True)[:30]
        assert [float(text.strip("≥ ms")) for text in lengths] == pytest.approx(worst_ms, abs=0.51)
        for pair, length, cause in zip(screen.texts(".pair"), lengths, screen.texts(".cause"), strict=True):
            link = (*reversed(pair.split(" → ")), flow)
            ties = [each for each in found[link] if length_s(each) == length_s(longest[link[:2]])]
            assert any(is_listed_rightly(each, length, cause.replace(" ", "_")) for each in ties), link


def is_listed_rightly(silence, length, cause):
    counts = collections.Counter(
        [*map(cause_of, silence.losses), *["dropped"] * len(silence.drops)] or ["nothing_sent"]
    )
    is_open = silence.is_cut_short or silence.ended_by is None
    return counts[cause] == max(counts.values()) and length.startswith("≥") == is_open


def age_ms(trace, link, time_s):
    age = LinkAge()
    for record in link_events(trace, *link, ""):
        if record.get("since_s", record["time_s"]) <= time_s:
            age.apply(record)
    return None if age.born_s is None else 1000 * (time_s - age.born_s)


@pytest.mark.parametrize("from_s", [0, 0.6])
def test_ages_are_those_of_the_metric_or_else_shown_as_not_known(recorded, visit, tmp_path, from_s):
    trace, rng = recorded("mixed"), np.random.default_rng(2)
    Trace(trace.path).view(tmp_path / "t.html", from_s=from_s)
    screen, links = Screen(visit(tmp_path / "t.html")), list(all_silences(trace))
    stops = [(links[rng.integers(len(links))], on_slot(rng.uniform(from_s, 1.5))) for _ in range(40)]
    shown = [seen["age"] for seen in screen.tour([address(*stop) for stop in stops])]
    for stop, text in zip(stops, shown, strict=True):
        expected_ms = age_ms(trace, *stop)
        assert text in ("not counted" if expected_ms is None else f"{expected_ms:.0f} ms", from_s and "not known"), stop
    assert sum(text.endswith("ms") for text in shown) > 10
    assert ("not known" in shown) == bool(from_s)


def test_the_map_colours_each_vehicle_by_the_receivers_age_of_it(show):
    trace, screen = show("ring")
    screen.go(node=3, t=0.777)
    vehicles = screen.vehicles()
    assert len(vehicles) == 14
    for name in vehicles.keys() - {"3"}:
        expected_ms = age_ms(trace, ("3", name, "bsm"), 0.777)
        if expected_ms is None:
            assert vehicles[name]["tip"].endswith("Age at 3: not counted")
        else:
            assert vehicles[name]["tip"].endswith(f"Age at 3: {expected_ms:.0f} ms")
            assert vehicles[name]["colour"] == f"scale-{np.digitize(round(expected_ms), [50, 100, 200, 500])}"


def test_on_a_ring_vehicles_are_drawn_as_far_apart_as_their_link_is_long(show):
    trace, screen = show("ring")
    places = {each["node"]: each["x_m"] for each in trace.select(["node_moved"], to_s=0)}
    links = [each for each in trace.select(["link"], from_s=0.902, to_s=0.92) if each["in_range"]]
    link = next(each for each in links if abs(places[each["node"]] - places[each["sender"]]) > RING_M / 2 + 100)
    screen.go(**address((link["node"], link["sender"], "bsm"), 0.9))
    vehicles, scale = (
        screen.vehicles(),
        screen.ask("const { scaleX, scaleY } = viewer.panes.MapPane; return [scaleX, scaleY]"),
    )
    one, other = (np.array([vehicles[str(link[end])][axis] for axis in "xy"]) / scale for end in ("node", "sender"))
    assert np.hypot(*(one - other)) == pytest.approx(link["distance_m"], abs=1.1)


def test_vehicles_are_on_the_map_while_they_are_on_the_road(show_run):
    sim = Simulation(warmup_s=0)
    cars = sim.add_vehicles(Scripted([(0, 0, 20, 0, [(0, 9)]), (100, 400, 0, -10, [(0.3, 0.6), (0.8, 9)])]))
    Stack("fixed:50").install(cars[0])
    Stack("fixed:20").install(cars[1])
    sim.watch("late", senders=cars[1:])
    _, screen = show_run(sim, 1.2)
    for time_s, names in ((0.299, "0"), (0.3, "01"), (0.6, "0"), (0.8, "01")):
        screen.go(t=time_s)
        assert sorted(screen.vehicles()) == list(names)
    assert screen.vehicles()["1"]["tip"] == "Vehicle 1\nx = 100 m, y = 392 m, 10.0 m/s\nNo RRI decision recorded"
    screen.go(t=1.2)
    assert screen.vehicles()["0"]["tip"] == "Vehicle 0\nx = 24 m, y = 0 m, 20.0 m/s\nRRI: 50 ms"
    screen.frame.select_option("#colour", "group")
    assert [mark["tip"].splitlines()[-1] for mark in screen.marks("map")] == ["In no group", "Group: late"]


@pytest.mark.parametrize("scene", ["mixed", "short slots", "two nodes"])
def test_the_grid_has_each_packet_as_the_receiver_got_it(show, scene):
    trace, screen = show(scene)
    screen.go(node=2, t=0.7, slots=150)
    now = round(0.7 / trace.header["slot_s"])
    expected = {}
    for each in trace.select(["packet_sent", "link"], to_s=0.7):
        place = str(each.get("sender", each["node"])), each["slot"], each["subchannel"]
        if each["slot"] >= now - 100:
            expected.setdefault(place, "accent" if place[0] == "2" else "unknown")
            if each["event"] == "link" and each["node"] == 2:
                expected[place] = each["outcome"] if each["outcome"] == "received" else cause_of(each)
    sent = [(mark["packet"], mark["colour"]) for mark in screen.marks("grid") if mark["colour"]]
    assert {(screen.ids[each["sender"]], each["slot"], each["subchannel"]): colour for each, colour in sent} == expected
    assert len(sent) == len(expected) > 5


@pytest.mark.parametrize("scene", ["ring", "short slots"])
def test_what_the_grid_shows_as_reserved_is_used(show, scene):
    """Also with an uneven pool, and not after a reservation's last packet."""
    trace, screen = show(scene)
    sent = {(str(each["node"]), each["slot"], each["subchannel"]) for each in trace.select(["packet_sent"])}
    last_s = next((each["time_s"] for each in trace.select(["packet_sent"]) if not each["reserves"]), 0.7)
    screen.go(node=2, t=min(last_s, 0.89), slots=600)
    reserved = [mark["packet"] for mark in screen.marks("grid") if not mark["colour"]]
    assert len(reserved) >= 12
    assert {(screen.ids[each["sender"]], each["slot"], each["subchannel"]) for each in reserved} <= sent


def test_the_page_shows_feedback_and_coordination(show):
    trace, screen = show("feedback")
    for name in ("feedback", "conflict_indicated", "candidates_narrowed"):
        event = list(trace.select([name]))[-1]
        assert DECISIONS[name](event)[0] in screen.go(node=event["node"], t=event["time_s"])["decisions"]
    ended = {(str(each["node"]), each["slot"]) for each in trace.select(["feedback"]) if each["cancelled"]}
    link, silence = next(
        (link, each)
        for link, found in all_silences(trace).items()
        for each in found
        if length_s(each) > 0.02 and any((link[1], loss["slot"]) in ended for loss in each.losses)
    )
    time_s = on_slot((silence.start_s + silence.end_s) / 2)
    words = screen.go(**address(link, time_s))["why"]
    assert (words, "Feedback ended" in " ".join(words)) == (explained(trace, link, time_s), True)


def test_a_vehicles_decisions_are_in_the_words_of_explain_with_its_candidates(show_run):
    trace, screen = show_run(ring(rri="aoi-rri", selector="nr-mode2", warmup_s=6, **{"mac.keep_probability": 0.5}), 9)
    stops = list(itertools.product(range(4), (0.5, 5.7, 9)))
    for (node, time_s), seen in zip(stops, screen.tour([{"node": n, "t": t} for n, t in stops]), strict=True):
        assert seen["decisions"] == trace.explain(node, at_s=time_s)

    screen.click("map", screen.vehicles()["7"])
    selections = list(trace.select(["resource_selected"], [7]))
    assert screen.texts("#decisions p") == trace.explain(7, at_s=9)
    cells = screen.marks("candidates")
    assert (sum(each["isCandidate"] for each in cells), len(cells)) == (
        selections[-1]["candidates"],
        selections[-1]["resources"],
    )
    (drawn,) = (each for each in cells if each["isDrawn"] and each["isCandidate"])
    assert drawn["tip"] == f"Slot {selections[-1]['slot']}, from subchannel {selections[-1]['subchannel']}: drawn"
    screen.press("Home")
    screen.frame.click("#decision-on")
    assert screen.time_s == selections[0]["time_s"]


def test_one_cursor_follows_keys_buttons_the_scrubber_and_playing(show):
    _, screen = show("ring")
    start_s = screen.time_s
    screen.press("ArrowRight", "ArrowRight", "Shift+ArrowLeft")
    screen.frame.click("#back")
    assert screen.time_s == on_slot(start_s - 0.099)
    screen.press("n")
    assert screen.time_s == min(t for mark in screen.marks("age") if (t := mark["loss"]["time_s"]) > start_s - 0.099)
    screen.frame.click("#scrubber")
    assert screen.time_s == pytest.approx(0.5, abs=0.003)
    screen.frame.select_option("#speed", "10")
    screen.frame.click("#play")
    screen.frame.locator("#clock", has_text="t = 1.000 s").wait_for()
    assert screen.text("#play") == "Play"
    screen.frame.select_option("#speed", "0.01")
    screen.press("Space")
    screen.frame.locator("#clock", has_text=re.compile(r"t = 0\.(?!000)")).wait_for()
    assert screen.text("#play") == "Pause"


def test_the_address_brings_a_colleague_to_the_same_view(show, visit):
    trace, screen = show("mixed")
    screen.frame.select_option("#flow", label="Flow warning")
    screen.frame.locator("#silences button").nth(2).click()
    screen.frame.select_option("#colour", "rri")
    screen.frame.click("#grid-out")
    screen.point_at("age", {"x": 300, "y": 50})
    screen.page.mouse.wheel(0, -100)
    screen.page.mouse.move(0, 0)
    screen.press("-", "ArrowLeft")
    screen.page.wait_for_url(re.compile(rf"#t={screen.time_s:.3f}&.*map="))

    def everything(screen):
        marks = [(round(mark["x"]), mark["tip"]) for canvas in ("map", "grid", "age") for mark in screen.marks(canvas)]
        return screen.ask("return document.body.innerText").splitlines(), marks

    before, fragment = everything(screen), screen.page.url.partition("#")[2]
    assert everything(Screen(visit(trace.path.with_suffix(".html"), f"#{fragment}"))) == before
    nonsense = Screen(
        visit(trace.path.with_suffix(".html"), "#t=1e99&node=x&flow=%&span=3,1&map=0,0,0&slots=-1&colour=x")
    )
    assert (nonsense.time_s, nonsense.text("#notes")) == (1.5, "")


def test_clicks_on_the_map_and_in_the_grid_choose_the_link(show):
    _, screen = show("ring")
    screen.go(node=0, t=0.5)
    assert "Choose a sender" in screen.text("#why-pane")
    mark = next(each for each in screen.marks("grid") if each["colour"] == "received")
    screen.point_at("grid", mark)
    assert screen.text("#tip") == mark["tip"]
    screen.click("grid", mark)
    assert (screen.link, screen.time_s) == (("0", screen.ids[mark["packet"]["sender"]]), mark["packet"]["time_s"])
    screen.click("map", screen.vehicles()["9"])
    screen.page.keyboard.down("Shift")
    screen.click("map", screen.vehicles()["4"])
    screen.page.keyboard.up("Shift")
    assert screen.link == ("9", "4")


@pytest.mark.parametrize(
    ("filters", "needs"),
    [
        ({}, {"silences": "links", "grid": "packets", "age": "links", "why": "links"}),
        ({"level": "packets"}, {"silences": "links", "age": "links", "why": "links"}),
        (
            {"events": ["link"]},
            {"silences": "links", "map": "decisions", "age": "links", "why": "links", "decisions": "decisions"},
        ),
    ],
)
def test_a_pane_without_its_events_names_the_flag_that_records_them(show_run, filters, needs):
    _, screen = show_run(refusing(), 0.3, **filters)
    shown = "[...document.querySelectorAll('canvas')].filter((each) => each.clientHeight)"
    assert screen.ask(f"return {shown}.every((each) => each.height === each.clientHeight)")
    for pane in ("silences", "map", "grid", "age", "why", "decisions"):
        reason = screen.text(f"#{pane}-pane .missing")
        assert re.findall(r"--trace-level (\w+)", reason) == ([needs[pane]] if pane in needs else [])
        assert ("--trace-event" in reason) == (pane in needs and "events" in filters)


def test_a_pair_that_a_filter_left_out_is_not_explained(show, recorded, visit, tmp_path):
    _, screen = show("two nodes")
    screen.go(node=0, **{"from": 1})
    assert screen.text("#why-pane .missing") == "Not recorded: it needs --trace-node for 0 or 1."
    assert (screen.texts("#why p"), sorted(screen.vehicles())) == ([], ["2", "5"])
    assert "only for vehicle(s) 2, 5 (--trace-node)" in screen.text("#notes")
    assert "first subchannel alone" in screen.text("#grid-legend")

    whole = recorded("ring")
    Trace(whole.path).view(tmp_path / "t.html", nodes=[2])
    screen = Screen(visit(tmp_path / "t.html"))
    assert all("2" in pair.split(" → ") for pair in screen.texts(".pair"))
    assert screen.texts("#why p") == explained(whole, (*screen.link, "bsm"), screen.time_s)
    screen.go(node=0, **{"from": 1})
    assert screen.text("#why-pane .missing") == "Not in this page: it needs trace view with --node for 0 or 1."
    assert screen.vehicles()["1"]["tip"].endswith("not known")


def test_a_window_says_which_silences_it_cuts_and_has_the_others_whole(recorded, visit, tmp_path):
    trace = recorded("ring")
    Trace(trace.path).view(tmp_path / "t.html", from_s=0.4, to_s=0.8)
    screen = Screen(visit(tmp_path / "t.html"))
    assert screen.text("#notes") == "The page has t = 0.4 to 0.8 s, and the trace has t = 0 to 1 s."
    assert "at least 400 ms, from before the page starts at t = 0.400 s until the page ends at 0.800 s." in screen.text(
        "#why"
    )
    assert "only a part of this silence" in screen.text("#why-caveat")
    assert len(screen.go(node=1, t=0.4)["decisions"]) == len(trace.explain(1, at_s=0.4))
    assert len(screen.vehicles()) == 14
    inside = [
        (link, each)
        for link, found in all_silences(trace).items()
        for each in found
        if 0.4 < each.start_s < each.end_s < 0.8
    ]
    inside.sort(key=lambda each: -len(each[1].losses))
    stops = [(link, on_slot(each.start_s + 0.001)) for link, each in inside[:10]]
    assert [seen["why"] for seen in screen.tour([address(*each) for each in stops])] == [
        explained(trace, *each) for each in stops
    ]


def test_a_page_too_large_for_every_level_keeps_those_that_explain_gives(recorded, visit, tmp_path, monkeypatch):
    monkeypatch.setattr("v2xstack.viewer.tables._MOST_LINKS_WITH_LEVELS", 0)
    trace = recorded("mixed")
    Trace(trace.path).view(tmp_path / "t.html")
    screen = Screen(visit(tmp_path / "t.html"))
    by_kind = {kind_of(each): (link, each.end_s) for link, found in all_silences(trace).items() for each in found}
    stops = list(by_kind.values())[:20]
    assert [seen["why"] for seen in screen.tour([address(*each) for each in stops])] == [
        explained(trace, *each) for each in stops
    ]
    screen.go(node=4, t=0.7, slots=300)
    tips = [mark["tip"] for mark in screen.marks("grid") if mark["colour"] == "received"]
    assert tips
    assert not any("dBm" in tip for tip in tips)


def test_a_killed_runs_trace_opens_and_says_so(recorded, visit, tmp_path):
    content = recorded("refusing").path.read_bytes()
    (tmp_path / "t.jsonl").write_bytes(content[: len(content) * 2 // 3])
    trace = Trace(tmp_path / "t.jsonl")
    with pytest.warns(V2xWarning, match="cut off"):
        trace.view(tmp_path / "t.html")
    screen = Screen(visit(tmp_path / "t.html"))
    assert "The trace was cut off" in screen.text("#notes")
    assert screen.texts("#why p") == explained(trace, (*screen.link, "bsm"), screen.time_s)


@pytest.mark.parametrize("name", ["released/0.1.0/trace.jsonl", "traces/format_2.jsonl"])
def test_an_old_trace_opens_without_a_map(visit, tmp_path, name):
    trace = Trace(ROOT / "tests" / name)
    trace.view(tmp_path / "t.html")
    screen = Screen(visit(tmp_path / "t.html"))
    assert "has no positions" in screen.text("#map-pane .missing")
    assert "Reservations are not in this trace" in screen.text("#grid-legend")
    assert screen.texts("#why p") == explained(trace, (*screen.link, "bsm"), screen.time_s)


HOSTILE = (
    "</script><img src=x onerror=alert(1)>",
    "\"'></iframe><script>alert(2)</script>",
    "__proto__",
    "&amp;#=$chunks\u202e\ud800",
)


class Named(Scripted):
    def place(self, rng):
        return list(HOSTILE)


class Chatty(RriPolicy):
    def select(self, obs):
        obs.log(**{"<b>": HOSTILE[1]})
        return Decision(50, reason=HOSTILE[0])


@pytest.mark.parametrize("is_in_notebook", [False, True])
def test_users_text_stays_text(visit, tmp_path, is_in_notebook):
    sim, flow = Simulation(warmup_s=0), "<i>$(flow)"
    cars = sim.add_vehicles(Named([(60 * index, 0, 0, 0, [(0, 9)]) for index in range(4)]))
    pin(cars, [3, 9, 3, 20], rri=Chatty(), flows={flow: Relay()})
    sim.watch(HOSTILE[0], senders=cars[:2])
    sim.schedule(0.1, lambda: cars[0].send(Packet(100, payload=HOSTILE[0]), flow))
    with sim.trace(path := tmp_path / "<img src=x> '$(run)'.jsonl", level="links"):
        sim.advance(0.4)
    trace = Trace(path)
    page = trace.view(tmp_path / "t.html")
    if is_in_notebook:
        (tmp_path / "t.html").write_text(f"<!doctype html><meta charset=utf-8>{page._repr_html_()}<p>The next cell</p>")
    tab = visit(tmp_path / "t.html")
    if is_in_notebook:
        assert tab.evaluate("[...document.body.children].map((each) => each.tagName)") == ["IFRAME", "P"]
        assert tab.evaluate("document.querySelector('iframe').contentDocument") is None
    screen, raw = Screen(tab.frames[-1]), {printable(name): name for name in HOSTILE}
    assert screen.ids == list(raw)
    assert screen.text("#name") == path.name
    screen.frame.select_option("#colour", "group")
    for index in range(3):
        screen.frame.locator("#silences button").nth(index).click()
        node, sender = (raw[name] for name in screen.link)
        assert screen.texts("#why p") == list(map(printable, explained(trace, (node, sender, "bsm"), screen.time_s)))
        assert HOSTILE[0] in screen.text("#decisions")
    screen.frame.select_option("#flow", label=f"Flow {flow}")
    screen.frame.select_option("#receiver", label=HOSTILE[0])
    screen.frame.select_option("#sender", label=HOSTILE[1])
    link = ["--node", HOSTILE[0], "--from", HOSTILE[1], "--at", f"{screen.time_s:.3f}", "--flow", flow]
    assert shlex.split(screen.text("#command")) == ["v2xstack", "trace", "explain", *link, path.name]
    screen.point_at("map", screen.vehicles()[HOSTILE[0]])
    assert screen.text("#tip").startswith(f"Vehicle {HOSTILE[0]}\n")
    assert (
        screen.ask(
            "viewer.view.writeAddress(); return document.querySelectorAll('img, i, iframe, script:not([id])').length"
        )
        == 1
    )


def test_a_city_has_its_buildings_to_scale(show_run):
    city = {"mobility": "urban-grid", "mobility.blocks_x": 1, "mobility.blocks_y": 1, "rri": "fixed:100"}
    _, screen = show_run(Scenario(city).build(), 0.2)
    colour_at = """
        const map = viewer.panes.MapPane;
        const pixel = map.surface.pen.getImageData(...map.point(...given), 1, 1).data.slice(0, 3);
        const colour = `#${[...pixel].map((part) => part.toString(16)).join("")}`;
        return [colour, colourOf("building"), map.scaleX / map.scaleY];
    """
    shown, building, stretch = screen.ask(colour_at, [100, 100])
    assert (shown, stretch) == (building, 1)


def test_numbers_are_rounded_as_in_python(show):
    _, screen = show("refusing")
    values = [0.5, 1.5, 2.5, -0.25, -93.25, -93.75, 0.15, 0.35, -0.04, 107.05, 12.500001]
    expected = [[f"{value:.{digits}f}" for digits in (0, 1)] for value in values]
    assert screen.ask("return given.map((value) => [fixed(value, 0), fixed(value, 1)])", values) == expected


def test_the_drawings_follow_the_dark_theme_and_every_width(show):
    _, screen = show("ring")
    road = """
        const { canvas, height } = viewer.panes.MapPane.surface;
        const copy = new OffscreenCanvas(9, height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        return median(copy.getImageData(3, height / 2 - 15, 1, 20).data.filter((_, index) => index % 4 === 0));
    """
    assert screen.ask(road) > 200
    try:
        screen.page.emulate_media(color_scheme="dark")
        for width in (900, 420):
            screen.page.set_viewport_size({"width": width, "height": 768})
            screen.await_layout()
            assert screen.ask("return document.documentElement.scrollWidth") == width
            assert screen.ask(road) < 60
    finally:
        screen.page.emulate_media(color_scheme="light")
        screen.page.set_viewport_size({"width": 1366, "height": 768})
