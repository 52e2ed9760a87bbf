"""This tree against the last release, which is taken from git. Each has a process, and they take turns."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tools.benchmarks.speed import HEAVIEST
from tools.benchmarks.timing import median_ratio
from v2xstack.cli.display import print_table

RELEASE, COMMIT = "0.1.1", "91808ff"
_ROOT = Path(__file__).parents[2]
# It answers each line with the CPU time of a run.
_WORKER = """
import json, sys, time
from v2xstack import Scenario
for line in sys.stdin:
    start_s = time.process_time()
    Scenario(json.loads(line)).run()
    print(time.process_time() - start_s, flush=True)
"""


def released() -> None:
    """The first run with an empty cache, and then the paper's heaviest."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old := Path(folder, "old"), filter="data")
        workers = [stack.enter_context(_worker(tree, Path(folder, tree.name, "cache"))) for tree in (old, _ROOT)]
        cases = {
            "The first run, compiling": ({"mobility.density_per_km": 20}, 1),
            "fixed:20 at 160 veh/km": (HEAVIEST, 15),
        }
        rows = []
        for name, (settings, rounds) in cases.items():
            turns = [[_time_s(worker, settings) for worker in workers] for _ in range(rounds)]
            before_s, now_s = map(list, zip(*turns, strict=True))
            rows.append([name, f"{min(before_s):.2f}", f"{min(now_s):.2f}", f"{median_ratio(now_s, before_s):.2f}"])
    print_table("CPU seconds", ["Case", RELEASE, "Now", "Ratio"], rows)


@contextlib.contextmanager
def _worker(tree: Path, cache: Path) -> Iterator["subprocess.Popen[str]"]:
    """The release finds only today's entry points, of which it needs those that it had."""
    paths = {"PYTHONPATH": f"{tree}{os.pathsep}{tree / 'models'}", "XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, "-c", _WORKER], cwd=tree, env=os.environ | paths, text=True, **pipes
    ) as process:
        yield process


def _time_s(worker: "subprocess.Popen[str]", settings: dict[str, object]) -> float:
    print(json.dumps(settings), file=worker.stdin, flush=True)
    return float(next(worker.stdout))
