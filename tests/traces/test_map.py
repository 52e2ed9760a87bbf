"""What a trace holds for a map and for a selection's candidates."""

import math

import numpy as np
import pytest
from helpers import ROOT, Scripted, at_once, line

from v2xmodels.mobility import FixedPositions, UrbanGrid
from v2xstack import Candidates, ResourceSelector, Shape, Simulation, Stack, Trace, V2xError


def moves_of(sim, until_s, **filters):
    moves = []
    sim.subscribe(moves.append, events="node_moved", **filters)
    sim.advance(until_s)
    return moves


def test_a_steady_vehicle_is_written_once_even_round_the_ring():
    sim = Simulation()
    Stack().install(sim.add_vehicles("highway:length_m=50,density_per_km=100,speed_mps=100"))
    assert [(move["node"], move["time_s"]) for move in moves_of(sim, 2)] == [(node, 0) for node in range(5)]


def test_dead_reckoning_stays_within_half_a_metre_through_turns():
    sim, last, errors_m = Simulation(), {}, []
    grid = UrbanGrid(density_per_km=10, block_x_m=50, block_y_m=50, speed_mps=30)
    Stack().install(nodes := sim.add_vehicles(grid))
    sim.subscribe(lambda move: last.update({move["node"]: move}), events="node_moved")

    def compare():
        for node in nodes:
            move = last[node.id]
            guess_m = [move[f"{axis}_m"] + move[f"v{axis}_mps"] * (sim.now_s - move["time_s"]) for axis in "xy"]
            errors_m.append(math.dist(guess_m, node.position_m))

    for update in range(40):
        sim.schedule(update / 10, compare)
    assert len(nodes) < len(moves_of(sim, 4)) < 4 * len(nodes)
    assert len(errors_m) == 40 * len(nodes)
    assert max(errors_m) <= 0.5


def test_a_late_listener_and_a_returning_vehicle_are_told_anew():
    sim = Simulation()
    road = Scripted([(600_000, 5, 10, 0, [(0, 9)]), (600_100, 0, 0, 0, [(0, 0.5), (0.8, 9)])])
    Stack().install(sim.add_vehicles(road))
    found = [(move["time_s"], move["node"], move["x_m"]) for move in moves_of(sim, 1, from_s=0.25)]
    assert found == [(0.3, 0, 600_003), (0.3, 1, 600_100), (0.8, 1, 600_100)]


def test_the_scene_has_the_streets_and_what_was_added_later(tmp_path):
    sim = Simulation()
    Stack().install(sim.add_vehicles(UrbanGrid(density_per_km=2, blocks_x=2, blocks_y=1)))
    with sim.trace(tmp_path / "t"):
        Stack().install(units := sim.add_roadside_units("fixed-positions:[0]"))
        sim.watch("units", senders=units)
        sim.advance(0.1)
    scene = Trace(tmp_path / "t").scene
    assert [shape["kind"] for shape in scene["shapes"]] == 5 * ["road"] + 2 * ["building"]
    assert scene["shapes"][1] == {"kind": "road", "points_m": [[433, -7], [433, 257]], "width_m": 14}
    assert scene["shapes"][-1]["points_m"] == [[443, 10], [856, 10], [856, 240], [443, 240]]
    assert (scene["ring_m"], scene["roadside_units"]) == (None, [units[0].id])
    assert scene["groups"] == {"units": {"senders": [units[0].id], "receivers": None}}


def test_an_old_trace_has_an_empty_scene_and_no_positions():
    trace = Trace(ROOT / "tests/traces/format_2.jsonl")
    assert not any(trace.scene.values())
    assert (trace.has("node_moved"), list(trace.select("node_moved"))) == (False, [])


def test_a_shape_that_cannot_be_drawn_is_blamed_on_its_model(tmp_path):
    class Lost(FixedPositions):
        def map_shapes(self):
            return [Shape("road", [(0, math.nan)])]

    sim = Simulation()
    sim.add_vehicles(Lost([0]))
    with pytest.raises(V2xError, match=r"Lost.*map_shapes must return"):
        sim.trace(tmp_path / "t")


@pytest.mark.parametrize(("bitmap", "slots"), [("1", [1, 4]), ("0101", [1, 7])])
def test_the_mask_names_the_slots_and_subchannels_of_the_candidates(bitmap, slots):
    class Two(ResourceSelector):
        def candidates(self, request):
            allowed = np.zeros(request.shape, bool)
            allowed[0, 1] = allowed[3, 0] = True
            return Candidates(allowed)

    sim, nodes = line([0], phy={"pool_bitmap": bitmap})
    Stack("fixed:20", Two(), mac=at_once(t1_slots=1)).install(nodes)
    found = []
    sim.subscribe(found.append, events="resource_selected")
    sim.advance(0.3)
    record = found[0]
    shape = record["window_slots"], record["starts"]
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(record["candidate_mask"]), np.uint8), count=math.prod(shape))
    cells = [
        (record["window_slot"] + row, column * record["stride"]) for row, column in np.argwhere(bits.reshape(shape))
    ]
    assert record["time_s"] == 0
    assert cells == [(slots[0], 2), (slots[1], 0)]
