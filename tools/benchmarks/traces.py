"""What link events cost."""

import functools
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.benchmarks.timing import cpu_times_s, median_ratio
from v2xstack import Scenario
from v2xstack.cli.display import print_table

_NAMES = ("trace.parquet", "trace.jsonl")
_ALL_LINKS = "run --rri fixed:50 --density 120 --set mobility.length_m=1000 --duration 4"


def traces() -> None:
    """The links of a few nodes in a warm run, and all links in a whole process."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in _NAMES]
        for policy in ("fixed:100", "aoi-rri", "fixed:20"):
            run = Scenario({"rri": policy, "duration_s": 10}).run
            traced = [functools.partial(run, trace=path, level="links", nodes=range(0, 240, 30)) for path in paths]
            plain_s, *traced_s = cpu_times_s(run, *traced, repeats=5)
            rows.append(_row(f"8 nodes of 240, {policy}, 10 s", plain_s, traced_s, paths))
        flags = [[], *(["--trace", str(path), "--trace-level", "links"] for path in paths)]
        plain_s, *traced_s = map(list, zip(*([_process_s(each) for each in flags] for _ in range(5)), strict=True))
        rows.append(_row("All of 120, fixed:50, 4 s, whole process", plain_s, traced_s, paths))
    headings = ["Links of", "CPU s", "Parquet", "MB", "JSON Lines", "MB"]
    print_table("Level links, as multiples of no trace", headings, rows)


def _row(name: str, plain_s: list[float], traced_s: list[list[float]], paths: list[Path]) -> list[str]:
    cells = [name, f"{statistics.median(plain_s):.2f}"]
    for times_s, path in zip(traced_s, paths, strict=True):
        cells += [f"{median_ratio(times_s, plain_s):.2f}", f"{path.stat().st_size / 1e6:.1f}"]
    return cells


def _process_s(flags: list[str]) -> float:
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "v2xstack", *_ALL_LINKS.split(), *flags], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s
