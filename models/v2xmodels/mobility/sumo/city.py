"""A made-up city for SUMO: a grid of streets, with buildings and traffic."""

import itertools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from v2xmodels.mobility.sumo.programs import find_program
from v2xstack import SettingError

_BLOCK_M, _SETBACK_M = 150, 12  # between junctions, and from a street's middle to the houses
_HOUSES_PER_SIDE, _BUILT_SHARE = 4, 0.85
_TRIP_BLOCKS, _TRIP_S = 6, 100
_MOST_BLOCKS, _MOST_VEHICLES_PER_BLOCK = 25, 40
_NAMES = ("city.sumocfg", "city.net.xml", "city.rou.xml", "city.poly.xml")


def make_city(
    folder: str | os.PathLike[str], *, blocks: int = 4, vehicles: int = 100, duration_s: float = 30, seed: int = 1
) -> Path:
    """Write `city.sumocfg` and its three files, and return its path. No file is replaced by a different one.

    `vehicles` set out at once, and others follow about as often as trips end.
    """
    if not 1 <= blocks <= _MOST_BLOCKS:
        raise SettingError(f"blocks = {blocks}: must be from 1 to {_MOST_BLOCKS}")
    if not 1 <= vehicles <= (most := _MOST_VEHICLES_PER_BLOCK * blocks * (blocks + 1)):
        raise SettingError(f"vehicles = {vehicles}: must be from 1 to {most:,} for {blocks} blocks along each side")
    if not (1 <= duration_s <= 86_400 and seed >= 0):
        raise SettingError(f"duration_s = {duration_s:g} must be from 1 to 86,400, and seed = {seed} at least 0")
    houses_rng, trips_rng = np.random.default_rng(seed).spawn(2)
    trips = _trips(blocks, vehicles, duration_s, trips_rng)
    texts = (
        _configuration(duration_s),
        _network(blocks),
        _xml("routes", trips),
        _xml("additional", _houses(blocks, houses_rng)),
    )
    files = {Path(folder, name): text.encode() for name, text in zip(_NAMES, texts, strict=True)}
    try:
        for path in (path for path, content in files.items() if path.exists() and path.read_bytes() != content):
            raise SettingError(f"{path} is there already; delete it, or choose another folder")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise SettingError(f"{error.filename}: {error.strerror}") from None
    return Path(folder, _NAMES[0])


def _configuration(duration_s: float) -> str:
    keys = dict(zip(("net-file", "route-files", "additional-files"), _NAMES[1:], strict=True))
    keys |= {"end": f"{duration_s + 0.1:.1f}", "step-length": "0.1"}
    return _xml("configuration", (f'<{key} value="{value}"/>' for key, value in keys.items()))


def _network(blocks: int) -> str:
    grid = f"--grid --grid.number {blocks + 1} --grid.length {_BLOCK_M} --default.lanenumber 2 --no-turnarounds"
    with tempfile.TemporaryDirectory() as folder:
        find_program("netgenerate").run([*grid.split(), "-o", _NAMES[1]], "the network", Path(folder))
        text = Path(folder, _NAMES[1]).read_text()
    return text[text.index("<net ") :]  # the comment before it has the date


def _trips(blocks: int, vehicles: int, duration_s: float, rng: np.random.Generator) -> Iterator[str]:
    """Random walks that never turn round. The first trips are partly over, so that they do not all end together."""
    later_s = np.sort(rng.uniform(0, duration_s, round(vehicles * duration_s / _TRIP_S)))
    for number, depart_s in enumerate([0.0] * vehicles + later_s.tolist()):
        path = [(int(rng.integers(blocks + 1)), int(rng.integers(blocks + 1)))]
        for _ in range(_TRIP_BLOCKS if number >= vehicles else rng.integers(1, _TRIP_BLOCKS + 1)):
            x, y = path[-1]
            ways = [(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]
            ways = [way for way in ways if min(way) >= 0 and max(way) <= blocks and way not in path[-2:]]
            path.append(ways[rng.integers(len(ways))])
        edges = " ".join(map("".join, itertools.pairwise(f"{chr(ord('A') + x)}{y}" for x, y in path)))
        start = f'depart="{depart_s:.1f}" departPos="random_free" departLane="best" departSpeed="random"'
        yield f'<vehicle id="car{number}" {start}><route edges="{edges}"/></vehicle>'


def _houses(blocks: int, rng: np.random.Generator) -> Iterator[str]:
    plot_m = (_BLOCK_M - 2 * _SETBACK_M) / _HOUSES_PER_SIDE
    edges_m = [
        block * _BLOCK_M + _SETBACK_M + plot * plot_m for block in range(blocks) for plot in range(_HOUSES_PER_SIDE)
    ]
    for number, corner_m in enumerate(itertools.product(edges_m, edges_m)):
        (left, bottom), (right, top) = corner_m + rng.uniform(0, 3, 2), corner_m + rng.uniform(plot_m - 6, plot_m, 2)
        if rng.random() < _BUILT_SHARE:
            corners = (left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)
            shape = " ".join(f"{x_m:.1f},{y_m:.1f}" for x_m, y_m in corners)
            yield f'<poly id="house{number}" type="building" color="200,180,160" fill="1" shape="{shape}"/>'


def _xml(root: str, lines: Iterator[str]) -> str:
    return "".join([f"<{root}>\n", *(f"    {line}\n" for line in lines), f"</{root}>\n"])
