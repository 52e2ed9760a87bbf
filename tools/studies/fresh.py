"""Our presets against the paper's schemes, on seeds that were not used to tune them."""

import statistics
import warnings
from collections.abc import Mapping, Sequence

from tools.sections import print_markdown
from v2xstack import Result, Scenario, Sweep, run_sweep
from v2xstack.experiments.statistics import mean_of
from v2xstack.figures.charts import COLOURS, Series, Style, chart, save, styles
from v2xstack.league.standings import savings
from v2xstack.reproduction.claims import SCHEMES
from v2xstack.reproduction.paper import DENSITIES

Settings = Mapping[str, object]
FIRST_SEED = 200
FIVE = {rri: {"rri": rri} for rri in SCHEMES}
OURS = {"fresh-rri": {"rri": "fresh-rri"}, "fresh": {"preset": "fresh"}, "fresher": {"preset": "fresher"}}
RIVALS = {rri: {"rri": rri} for rri in ("idle-share", "geometric", "etsi-dcc", "cr-limit")}
RIVALS |= {preset: {"preset": preset} for preset in ("dynamic", "j3161", "two-hop")}
JUST_IN_TIME = {"app.generation": "just-in-time"}
SHORT = {"duration_s": 12, "warmup_s": 9}
TWO_LOADS = (60, 160)


def densities() -> None:
    """docs/fresh.md: fresh-rri, fresh and fresher at each density, and the figure."""
    sweep = _sweep("densities", FIVE | OURS, DENSITIES, trials=4)
    _print_savings(sweep, list(OURS), DENSITIES)
    looks = {rri: style for (rri, _), style in styles([(rri, "") for rri in (*SCHEMES, "fresh-rri")]).items()}
    series = []
    for name, style in (looks | {"fresh": Style(COLOURS[6], "P"), "fresher": Style(COLOURS[7], "X")}).items():
        values, margins, _ = zip(*(mean_of(_ages(sweep, name, at)) for at in DENSITIES), strict=True)
        series.append(Series(name, DENSITIES, values, margins, style))
    save(chart({"": series}, "density_per_km", "aoi_ms", width_in=5.5), "docs/figures/fresh.png")


def within_the_standard() -> None:
    """docs/fresh.md: fresh-standard against the five under nr-mode2."""
    stacks, loads = _with(FIVE, {"selector": "nr-mode2"}) | {"ours": {"preset": "fresh-standard"}}, (40, 80, 120, 160)
    _print_savings(_sweep("standard", stacks, loads, trials=4), ["ours"], loads)


def parts() -> None:
    """docs/fresh.md: the presets without each of their parts, and the rivals with them."""
    wide = JUST_IN_TIME | {"phy.mcs": 2}
    fresher = {
        "fresher": {},
        "without just-in-time": {"app.generation": "periodic"},
        "without reading the echoes": {"mac.echoes": False},
        "with slots drawn at random": {"mac.dither": 1e6},
        "at MCS 7": {"mac.mcs": 7},
    }
    standard = {
        "fresh-standard": {},
        "without its delay budget": {"app.delay_budget_ms": None},
        "with reservations": {"mac.scheduling": "semi-persistent"},
        "at the scene's MCS": {"rri.mcs": 7},
    }
    ours = _with(fresher, {"preset": "fresher"}) | _with(standard, {"preset": "fresh-standard"})
    groups = {
        f"{title}, {help_}": _with(stacks, settings, f"{help_}: ")
        for title, stacks in (("The five", FIVE), ("The rivals", RIVALS))
        for help_, settings in (("just in time", JUST_IN_TIME), ("just in time at MCS 2", wide))
    }
    helped = {name: stack for group in groups.values() for name, stack in group.items()}
    sweep = _sweep("parts", _with(FIVE | ours | helped, SHORT), TWO_LOADS, trials=3)
    rows = [[name, *(_cell(sweep, name, at, FIVE) for at in TWO_LOADS)] for name in ours]
    for title, group in groups.items():
        bests = [_best(sweep, group, at) for at in TWO_LOADS]
        cells = (
            f"{_cell(sweep, best, at, FIVE)}, {best.partition(': ')[2]}"
            for best, at in zip(bests, TWO_LOADS, strict=True)
        )
        rows.append([title, *cells])
    print_markdown(["Age in ms (saved %)", *(f"{at} veh/km" for at in TWO_LOADS)], rows)


def disturbed() -> None:
    """docs/fresh.md: fresher on other radios and at other loads, against the five on the same."""
    cases = {
        "As it is": {},
        "No leakage": {"phy.in_band_emission": False},
        "Leakage of at least -12 dB": {"phy.emission_floor_db": -12},
        "Rayleigh fading": {"channel.fading": "rayleigh"},
        "A conformant receiver": {"error_model": "conformance"},
        "20 MHz": {"phy.bandwidth_mhz": 20},
        "300 veh/km": {"mobility.density_per_km": 300},
    }
    rows = []
    for number, (name, settings) in enumerate(cases.items()):
        stacks = _with(FIVE | {"fresher": OURS["fresher"]}, SHORT | settings)
        sweep = _sweep(f"disturbed-{number}", stacks, [120], trials=3)
        best = _best(sweep, FIVE, 120)
        rows.append([name, f"{best}, {mean_of(_ages(sweep, best, 120)).text(0)}", _cell(sweep, "fresher", 120, FIVE)])
    print_markdown(["Case", "Best of the five, ms", "fresher: ms (saved %)"], rows, 2)


def _run(seed: int, stack: Settings, density_per_km: float) -> Result:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not take over")
        return Scenario({"seed": seed, "mobility.density_per_km": density_per_km, **stack}).run()


def _sweep(name: str, stacks: Mapping[str, Settings], loads: Sequence[int], trials: int) -> Sweep:
    axes = {"stack": stacks, "density_per_km": loads}
    return run_sweep(_run, axes, trials=trials, seed=FIRST_SEED, out=f"out/fresh/{name}", redo=True)


def _with(stacks: Mapping[str, Settings], settings: Settings, prefix: str = "") -> dict[str, Settings]:
    return {prefix + name: {**stack, **settings} for name, stack in stacks.items()}


def _ages(sweep: Sweep, stack: str, density: int) -> list[float]:
    return [run["aoi_ms"] for run in sweep.results({"stack": stack, "density_per_km": density})]


def _best(sweep: Sweep, stacks: Mapping[str, Settings], density: int) -> str:
    return min(stacks, key=lambda stack: statistics.fmean(_ages(sweep, stack, density)))


def _saved(sweep: Sweep, stack: str, density: int, rivals: Mapping[str, Settings]) -> list[float]:
    return savings(_ages(sweep, stack, density), _ages(sweep, _best(sweep, rivals, density), density))


def _cell(sweep: Sweep, stack: str, density: int, rivals: Mapping[str, Settings]) -> str:
    saved = mean_of(_saved(sweep, stack, density, rivals))
    return f"{statistics.fmean(_ages(sweep, stack, density)):.0f} ({saved.text(0, 100)})"


def _print_savings(sweep: Sweep, ours: Sequence[str], loads: Sequence[int]) -> None:
    rows = []
    for at in loads:
        best = _best(sweep, FIVE, at)
        pdr = sweep.estimate("pdr", {"stack": ours[-1], "density_per_km": at}).value
        cells = (_cell(sweep, name, at, FIVE) for name in ours)
        rows.append([at, f"{best}, {mean_of(_ages(sweep, best, at)).text(0)}", *cells, f"{pdr:.2f}"])
    by_seed = [zip(*(_saved(sweep, name, at, FIVE) for at in loads), strict=True) for name in ours]
    rows.append(["Mean", "", *(f"({mean_of(list(map(statistics.fmean, each))).text(1, 100)})" for each in by_seed), ""])
    print_markdown(["veh/km", "Best of the five, ms", *ours, "Its PDR"], rows, 2)
