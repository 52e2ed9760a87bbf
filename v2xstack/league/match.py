"""One run of one entry in one scene."""

import warnings
from typing import Any

from v2xstack.core.errors import SettingError, V2xWarning
from v2xstack.core.garbage import collecting_rarely
from v2xstack.league.central import install_central_schedule
from v2xstack.league.conduct import EVENTS, Conduct
from v2xstack.league.entries import Entry, scenario_of
from v2xstack.league.rules import BSM_BYTES, BYSTANDER, JUDGED_S, Scene
from v2xstack.simulation.scenario import Scenario
from v2xstack.simulation.simulation import dismantle

METRICS = ("aoi_ms", "aoi_p99_ms", "pdr", "aoi_fairness", "cbr", "aoi_is_settled")
# An entry has had its own warnings. These come from the scene that it is put in.
_OF_THE_SCENE = ".*(has no effect|does not take over|the pool of)"


def play(seed: int, entry: Entry, scene: Scene) -> dict[str, Any]:
    """The whole fleet's metrics, the entry's airtime and departures, and in a mixed scene the bystanders' metrics."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _OF_THE_SCENE, V2xWarning)
        given = Scenario({"rri": BYSTANDER, "seed": seed} | scene.settings)
        if scene.is_mixed:
            ids = [node.id for node in given.build().nodes[::2]]
            scenario = scenario_of(entry, given.with_settings({"groups.entry.ids": ids}), "groups.entry.")
        else:
            scenario = scenario_of(entry, given)
        simulation = scenario.build()
    settings, nodes = scenario.to_dict(), simulation.nodes
    entered, radio = nodes[::2] if scene.is_mixed else nodes, nodes[0].phy_settings
    if entry.reuse_ranges:
        reuse_m = entry.reuse_ranges * settings["metrics"]["range_m"]
        install_central_schedule(entered, reuse_m, scenario.model("mobility").ring_m())
    conduct = Conduct(radio.slot_us / 1e6, given.model("selector"), entered[0].installed().stack.selector)
    judged_from_s = max(scenario.duration_s - JUDGED_S, settings["warmup_s"])
    simulation.subscribe(conduct, events=EVENTS, nodes=entered if scene.is_mixed else None, from_s=judged_from_s)
    with collecting_rarely(len(nodes)):
        result = simulation.run(scenario.duration_s)
        dismantle(simulation)
    if result.aoi_ms is None or not conduct.bsm_sizes_bytes:
        raise SettingError("the entry sent no BSM in the last seconds of the run")
    if (size_bytes := min(conduct.bsm_sizes_bytes)) < BSM_BYTES:
        raise SettingError(f"the entry sent a BSM of {size_bytes} bytes; the league's have at least {BSM_BYTES}")
    cells = (result.duration_s - judged_from_s) * 1000 * radio.slots_per_ms * radio.subchannel_count
    numbers = {name: getattr(result, name) for name in METRICS} | {"airtime": conduct.cells / cells / len(entered)}
    if scene.is_mixed:
        bystanders = result.group(nodes[1::2])
        numbers |= {"bystander_aoi_ms": bystanders.aoi_ms, "bystander_pdr": bystanders.pdr}
    return numbers | {f"departs_{name}": is_seen for name, is_seen in conduct.departures().items()}
