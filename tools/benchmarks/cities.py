"""What a live SUMO and buildings cost."""

import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from v2xmodels.mobility import MobilityFile, Sumo
from v2xmodels.mobility.sumo.programs import find_program
from v2xstack import Scenario
from v2xstack.cli.display import print_table

_ROUNDS = 5


def cities() -> None:
    """1,000 vehicles among 2,000 buildings. The times are on the wall, since SUMO has a process of its own."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has no street map")
        config, fcd = str(Sumo.make_city(folder, blocks=12, vehicles=1000, duration_s=15)), str(Path(folder, "fcd.xml"))
        sumo = find_program("sumo")
        sumo.run(["-c", config, "--seed", "1", "--fcd-output", fcd], config)
        buildings = str(Path(folder, "city.poly.xml"))
        print(f"{len(Sumo(config).outlines_m()):,} buildings")
        rows = []
        for channel in ("tr37885-urban", "winner-b1"):
            models = MobilityFile(fcd), MobilityFile(fcd, buildings=buildings), Sumo(config, building_types=None)
            runs = [Scenario({"mobility": model, "channel": channel}).run for model in models]
            actions = [lambda: sumo.run(["-c", config, "--seed", "1"], config), *runs]
            Scenario({"mobility": models[1], "channel": channel, "duration_s": 1}).run()
            rounds = [[_wall_s(action) for action in actions] for _ in range(_ROUNDS)]
            figures = [(*each, each[3] / (each[0] + each[1]), each[2] / each[1]) for each in rounds]
            rows.append([channel, *(f"{statistics.median(column):.2f}" for column in zip(*figures, strict=True))])
    columns = ["Channel", "SUMO s", "File s", "Buildings s", "Live s", "Live / (SUMO + file)", "Buildings / file"]
    print_table("1,000 vehicles for 15 s, without the time to read the file", columns, rows)


def _wall_s(action: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    action()
    return time.perf_counter() - start_s
