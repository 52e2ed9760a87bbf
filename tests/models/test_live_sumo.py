"""The real SUMO, stepped with a simulation."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from v2xmodels.apps import PeriodicBsm
from v2xmodels.mobility import MobilityFile, Sumo
from v2xmodels.mobility.sumo import programs
from v2xstack import InputFileError, Result, Scenario, SettingError, Simulation, Stack, Trace, V2xError, run_sweep
from v2xstack.experiments.fingerprints import fingerprint, fingerprint_of_any

pytestmark = pytest.mark.slow
# B1 is the middle of the city.
ROUTES = """<routes><vType id="steady" sigma="0" speedDev="0" accel="2" decel="4"/>
<vehicle id="a" type="steady" depart="0" departPos="20" departSpeed="10"><route edges="A1B1 B1C1"/></vehicle>
<vehicle id="b" type="steady" depart="1" departPos="110" departSpeed="10"><route edges="B0B1"/></vehicle>
</routes>"""


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return Sumo.make_city(tmp_path_factory.mktemp("a city"), blocks=2, vehicles=25, duration_s=15)


@pytest.fixture
def own_city(city, tmp_path):
    return shutil.copytree(city.parent, tmp_path / "city") / city.name


@pytest.fixture
def two_cars(own_city):
    own_city.with_name("city.rou.xml").write_text(ROUTES)
    return own_city


@pytest.fixture(autouse=True)
def no_sumo_is_left():
    yield
    left = sumos()
    for each in left:
        each.kill()
    assert not left


def sumos():
    children = psutil.Process().children(recursive=True)
    return [each for each in children if each.name() == "sumo" and each.status() != psutil.STATUS_ZOMBIE]


def fcd_of(config, path, *options):
    arguments = ["-c", str(config), "--fcd-output", str(path), "--precision", "12", *options]
    programs.find_program("sumo").run(arguments, "the test")
    return path


def started(config, stack=None, **settings):
    sim = Simulation(warmup_s=0)
    cars = sim.add_vehicles(Sumo(config, **settings))
    (stack or Stack()).install(cars)
    return sim, cars


@pytest.mark.parametrize("options", [(), ("--step-length=1",), ("--step-length=0.04",), ("--step-length=0.25",)])
def test_it_agrees_with_the_fcd_file_of_the_same_run(city, tmp_path, options):
    fcd = fcd_of(city, tmp_path / "fcd.xml", "--seed", "7", *options)
    common = {"seed": 7, "channel": "tr37885-urban", "rri": "aoi-rri", "duration_s": 14, "warmup_s": 6}
    live = Scenario(common | {"mobility": Sumo(city, options=options)}).run()
    replayed = Scenario(common | {"mobility": MobilityFile(fcd, buildings=city.with_name("city.poly.xml"))}).run()
    assert live.vehicles > 25
    assert live.scalars() == pytest.approx(replayed.scalars(), rel=1e-5)


def test_teleports_and_hops_are_as_in_the_file(two_cars, tmp_path):
    """Without lanes in junctions a vehicle skips them, and one that waits behind a stop is teleported."""
    jam = """<vType id="stays" lcStrategic="-1" lcSpeedGain="0"/>
    <vehicle id="c" depart="0" departPos="60"><route edges="B2B1"/><stop lane="B2B1_0" endPos="70" duration="99"/>
    </vehicle><vehicle id="d" type="stays" depart="0" departPos="45"><route edges="B2B1 B1B0"/></vehicle>"""
    two_cars.with_name("city.rou.xml").write_text(ROUTES.replace('<vehicle id="b"', jam + '<vehicle id="b"'))
    options = ("--no-internal-links", "--time-to-teleport=2")
    seen = []
    replay = MobilityFile(fcd_of(two_cars, tmp_path / "fcd.xml", "--seed", "1", *options))
    for model in (Sumo(two_cars, options=options), replay):
        with Simulation() as sim:
            Stack().install(cars := sim.add_vehicles(model))
            states = {}
            for tick in range(1, 140):
                sim.advance(tick / 10 + 0.001)
                states |= {(tick, car.id): (*car.position_m, car.observe().speed_mps) for car in cars if car.is_present}
            seen.append(states)
    assert (replay.info()["teleports"], "hop" in str(replay.notes())) == (1, True)
    assert seen[0].keys() == seen[1].keys()
    assert np.allclose(list(seen[0].values()), [seen[1][key] for key in seen[0]], atol=0.25)


def test_seeds_reach_sumo(city):
    def places(run_seed, sumo_seed=None):
        with Simulation(run_seed) as sim:
            Stack().install(cars := sim.add_vehicles(Sumo(city, seed=sumo_seed)))
            sim.advance(1)
            return [car.position_m for car in cars]

    assert places(1) != places(2) == places(1, sumo_seed=2)


def test_a_later_start_skips_sumos_first_seconds(two_cars):
    early, late = started(two_cars), started(two_cars, start_s=3)
    with early[0], late[0]:
        early[0].advance(4.05)
        late[0].advance(1.05)
        assert late[1][0].position_m == early[1][0].position_m
    assert Scenario({"mobility": Sumo(two_cars, start_s=3)}).duration_s == 12


class Brakes(PeriodicBsm):
    def start(self, port):
        port.set_timer(250, lambda: port.vehicle.set_speed(2))
        port.set_timer(3050, lambda: port.vehicle.set_speed(None))


def test_an_app_sets_its_speed_from_the_next_step_on(two_cars):
    sim, cars = started(two_cars, Stack(app=Brakes()))
    with sim:
        speeds_mps = {}
        for time_s in (0.25, 0.35, 1.25, 3.05, 4.05):
            sim.advance(time_s)
            speeds_mps[time_s] = cars[0].observe().speed_mps
    # It gains 0.2 m/s in a step and loses 0.4. The step from 0.2 to 0.3 s has begun when the command comes.
    assert speeds_mps == pytest.approx({0.25: 10.6, 0.35: 10.2, 1.25: 6.6, 3.05: 2, 4.05: 4})


def test_lanes_routes_and_the_whole_connection(two_cars):
    sim, cars = started(two_cars)
    with sim:
        sim.advance(0.1)
        car, sumo = cars[0].vehicle, cars.mobility.traci
        car.set_lane(1)
        car.set_route("B1B2")
        assert sumo.vehicle.getRoute("a") == ("A1B1", "B1B2")
        car.set_route(["A1B1", "B1B2", "B2C2"])
        sumo.route.add("extra", ["C2C1"])
        sumo.vehicle.add("added", "extra")
        sim.advance(3)
        assert (cars[0].position_m[1], sumo.vehicle.getRoute("a")[-1]) == (pytest.approx(150 - 1.6), "B2C2")
        assert [each.id for each in cars] == ["a", "added", "b"]
        for command, message in [
            (lambda: car.set_lane(2), "A1B1, which has 2 lane"),
            (lambda: car.set_route("nowhere"), "SUMO refuses a command for a: .*nowhere"),
            (lambda: car.set_route([]), "the name of an edge"),
            (lambda: car.set_speed(-1), "at least 0"),
        ]:
            with pytest.raises(SettingError, match=message):
                command()
        sim.advance(6)
        assert not cars[2].is_present
        cars[2].vehicle.set_speed(3)  # it has arrived
        sumo.simulationStep()
        with pytest.raises(V2xError, match="must not call simulationStep"):
            sim.advance(7)


def test_groups_watches_and_traces_cover_vehicles_still_to_come(two_cars, cli):
    groups = "--set groups.slow.ids=[b] --set groups.slow.rri=fixed:50 --set groups.others.share=rest"
    watch = "--set watch.ab.senders=a --set watch.ab.receivers=slow --trace t.jsonl --trace-node b --warmup 0"
    assert cli("run --duration 3 --out r --mobility", two_cars, groups, watch).code == 0
    result = Result.load("r")
    assert [(row["node"], row["group"], row["mean_rri_ms"]) for row in result.nodes] == [
        ("a", "others", 100),
        ("b", "slow", 50),
    ]
    assert result.watched["ab"].attempts == result.watched["others"].attempts > 0
    assert {event["node"] for event in Trace("t.jsonl")} == {"b"}
    said = cli("run --duration 1 --set groups.g.ids=[c] --set groups.h.share=0.001 --mobility", two_cars).err
    assert ("'c', but no such vehicle" in said, "has drawn none" in said) == (True, True)
    assert "give it with --mobility" in cli("run", two_cars).err
    assert "--buildings needs --mobility" in cli("run --buildings b.xml").err


def test_three_commands_give_a_curve_and_a_page(cli, tmp_path):
    assert cli("mobility city town --blocks 2 --vehicles 20 --duration 2").code == 0
    run = "run --mobility town/city.sumocfg --set channel=tr37885-urban --plot pdr.png --trace t.jsonl.gz"
    assert "building(s) from town/city.poly.xml" in cli(run, "--trace-level links").err
    assert cli("trace view t.jsonl.gz --out page.html").code == 0
    kinds = [shape["kind"] for shape in Trace("t.jsonl.gz").header["scene"]["shapes"]]
    assert kinds.count("building") == (tmp_path / "town/city.poly.xml").read_text().count("<poly")
    assert (kinds.count("road") > 48, (tmp_path / "pdr.png").read_bytes()[1:4]) == (True, b"PNG")
    assert "is there already" in cli("mobility city town --blocks 3").err
    assert "must end in .png" in cli("run --plot pdr.gif").err


def test_a_sweep_runs_it_in_parallel_and_notices_new_routes(own_city, tmp_path):
    trips = own_city.with_name("trips.xml")
    scenario = Scenario({"mobility": Sumo(own_city, options=(f"--tripinfo-output={trips}",)), "duration_s": 2})
    sweep = run_sweep(scenario, {"rri": ["fixed:50", "fixed:100"]}, trials=2, jobs=2, out=tmp_path / "sweep")
    written = list(own_city.parent.glob("seed*trips.xml"))
    assert [path.read_text().split()[-1] for path in written] == ["</tripinfos>"] * 4
    alone = [scenario.with_seed(seed).run().aoi_ms for seed in (1, 2)]
    assert sweep.estimate("aoi_ms", {"rri": "fixed:100"}).value == pytest.approx(np.mean(alone))
    before = fingerprint(scenario).digests, fingerprint_of_any("x", str(own_city)).digests
    own_city.with_name("city.rou.xml").write_text(ROUTES)
    assert fingerprint(scenario).digests != before[0]
    assert fingerprint_of_any("x", str(own_city)).digests != before[1]


def test_included_files_are_inputs_and_hold_buildings(two_cars, tmp_path, monkeypatch):
    """In a folder with a comma, at which SUMO would split a full path."""
    monkeypatch.chdir(two_cars.parent.rename(tmp_path / "a,b"))
    for name, root in (("city.rou.xml", "routes"), ("city.poly.xml", "additional")):
        os.rename(name, f"real.{name}")
        Path(name).write_text(f'<{root}><!-- <include href="no.xml"/> --><include href="real.{name}"/></{root}>')
    city = Sumo("city.sumocfg")
    assert {"real.city.rou.xml", "real.city.poly.xml"} < set(city.input_files())
    assert len(city.outlines_m()) == Path("real.city.poly.xml").read_text().count("<poly")
    assert Scenario({"mobility": city, "duration_s": 2}).run().vehicles == 2


def test_a_scripts_own_use_of_traci_loses_no_vehicle(two_cars):
    sim, cars = started(two_cars)
    sumo = cars.mobility.traci
    sumo.simulation.subscribeContext("", 0xA4, 0, [0x40])  # the speeds too, which makes traci read the answer
    sim.advance(0.05)
    assert cars[0].position_m == pytest.approx((10.4 + 20 + 0.51, 145.2))
    sumo.vehicle.remove("a")
    cars[0].vehicle.set_speed(1)
    sim.advance(0.5)
    assert not cars[0].is_present
    sumo.simulation.unsubscribeContext("", 0xA4, 0)
    with pytest.raises(V2xError, match="has ended the subscription"):
        sim.advance(1)


def test_a_swept_function_need_not_close_it(two_cars):
    kept = []

    def study(seed):
        sim = Simulation(seed)
        kept.append(sim)
        Stack().install(sim.add_vehicles(Sumo(two_cars)))
        assert len(sumos()) == 1
        return sim.run(1)

    assert run_sweep(study, {}, trials=2, jobs=1).estimate("vehicles", {}).value == 1


def test_an_error_shuts_it_down(two_cars):
    sim, cars = started(two_cars)
    sim.schedule(0.5, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        sim.advance(1)
    with pytest.raises(V2xError, match="has been shut down"):
        _ = cars.mobility.traci
    with pytest.raises(V2xError, match=r"cars\.mobility\.traci"):
        _ = Sumo(two_cars).traci


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_it_ends_with_the_command(city, stop):
    command = [sys.executable, "-m", "v2xstack", "run", "--mobility", city, "--duration", "100000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        for _ in range(3000):
            found = [each for each in sumos() if "--remote-port" in _words(each)]
            if any(each.status == psutil.CONN_ESTABLISHED for sumo in found for each in sumo.net_connections()):
                break
            time.sleep(0.02)
        os.kill(process.pid, stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    for _ in range(500):
        if not found[0].is_running() or not _words(found[0]):
            return
        time.sleep(0.02)
    pytest.fail("SUMO is still running")


def _words(process):
    try:
        return process.cmdline()
    except psutil.Error:
        return []


def test_a_sumo_that_dies_is_reported(two_cars):
    sim, _ = started(two_cars)
    sim.schedule(0.55, lambda: sumos()[0].kill())
    with pytest.raises(V2xError, match=r"SUMO stopped at t = 0\.6 s, on signal 9"):
        sim.advance(1)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("city.rou.xml", "B1C1", "B1X9", "The edge 'B1X9' within the route for vehicle 'a' is not known"),
        ("city.sumocfg", "<end ", "<ending ", "No option with the name 'ending' exists"),
        ("city.sumocfg", "city.rou", "other.rou", "other.rou.xml' is not accessible"),
        ("city.sumocfg", "city.net", "other.net", "other.net.xml: No such file"),
        ("city.sumocfg", "</configuration>", "", "SUMO stopped, saying: Error"),
        ("city.sumocfg", "<end ", '<mesosim value="true"/><end ', "mesoscopic SUMO has no exact positions"),
    ],
)
def test_bad_input_gives_one_message_in_sumos_words(two_cars, cli, name, old, new, words):
    path = two_cars.with_name(name)
    path.write_text(path.read_text().replace(old, new))
    outcome = cli("run --mobility", two_cars)
    assert (outcome.code, words in outcome.err, len(outcome.err.strip().splitlines())) == (2, True, 1), outcome.err


def test_a_missing_sumo_is_named(two_cars, monkeypatch):
    monkeypatch.setattr(programs, "homes", list)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(V2xError, match=r'sumo was not found; install it with pip install ".\[sumo\]"'):
        Sumo(two_cars)


def test_a_users_own_sumo_is_preferred_and_a_taken_port_is_left(two_cars, tmp_path, monkeypatch):
    """It is a script round the real one, which on its first start finds the port taken."""
    real, own = programs.find_program("sumo").path, tmp_path / "own/bin/sumo"
    own.parent.mkdir(parents=True)
    own.write_text(f"""#!/bin/sh
        case "$*" in *remote-port*) echo started >> "$0.log"
        [ "$(wc -l < "$0.log")" -gt 1 ] || {{ echo "Error: Unable to create listening socket" >&2; exit 1; }};; esac
        SUMO_HOME="{os.path.dirname(os.path.dirname(real))}" "{real}" "$@" """)
    own.chmod(0o755)
    monkeypatch.setenv("SUMO_HOME", str(tmp_path / "own"))
    assert Scenario({"mobility": two_cars, "duration_s": 2}).run().vehicles == 2
    assert own.with_suffix(".log").read_text().split() == ["started"] * 2


def test_bad_settings_are_refused(two_cars):
    with pytest.raises(SettingError, match=r"begins at 0 s and ends at 15\.1 s"):
        Sumo(two_cars, start_s=20)
    with pytest.raises(SettingError, match=r"use mobility\.seed"):
        Sumo(two_cars, options=("--seed=3",))
    with pytest.raises(InputFileError, match="No option with the name 'fast'"):
        Sumo(two_cars, options=("--fast",))
