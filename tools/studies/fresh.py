"""fresh-rri and the preset fresh, on seeds that were not used to tune them."""

import statistics
from collections.abc import Iterable

import loky

from tools.sections import print_markdown
from v2xstack import Estimate, Metrics, Scenario, Simulation, Stack, Sweep, run_sweep
from v2xstack.experiments.plan import PANELS
from v2xstack.experiments.statistics import mean_of, ratio_of
from v2xstack.figures.charts import COLOURS, Series, Style, chart, save, styles
from v2xstack.reproduction.claims import FIXED, SCHEMES
from v2xstack.reproduction.paper import DENSITIES

FIRST_SEED, TRIALS = 200, 8
# The readings against which fresh-rri was tuned, by the short names of docs/fresh.md.
CH_RRI, AOI_RRI = "ch-rri:restart=true", "aoi-rri:local_age=time-average,after_same=resume"
RIVALS = {**{rri: rri for rri in FIXED}, CH_RRI: "ch-rri†", AOI_RRI: "aoi-rri†"}
PLAIN = {"selector": "energy-sps", "app.generation": "periodic"}
JUST_IN_TIME = PLAIN | {"app.generation": "just-in-time"}
FULL = JUST_IN_TIME | {"selector": "lookahead"}
PRICES = {"aoi_ms": 0, "aoi_p95_ms": 0, "aoi_p99_ms": 0, "pdr": 2, "cbr": 2, "mean_rri_ms": 0, "aoi_fairness": 2}


def defaults() -> None:
    """docs/fresh.md: the figure, and the gain over the paper's five schemes as they are by default."""
    axes, scenario = {"density_per_km": PANELS}, Scenario({"seed": FIRST_SEED})
    plain = run_sweep(scenario, axes | {"rri": [*SCHEMES, "fresh-rri"]}, trials=3)
    full = run_sweep(scenario.with_settings(FULL), axes | {"rri": ["fresh-rri"]}, trials=3)
    bests = [_best(plain, SCHEMES, density, {}) for density in PANELS]
    _print_gains(
        plain, bests, {"fresh-rri": _gains(plain, {}, plain, bests), "Preset fresh": _gains(full, {}, plain, bests)}
    )

    looks = styles([(rri, "") for rri in (*SCHEMES, "fresh-rri")])
    lines = {rri: (plain, rri, style) for (rri, _), style in looks.items()}
    lines["preset fresh"] = (full, "fresh-rri", Style(COLOURS[7], "P"))
    series = []
    for label, (sweep, rri, style) in lines.items():
        values, margins, _ = zip(*(sweep.estimate("aoi_ms", _at(rri, density, {})) for density in PANELS), strict=True)
        series.append(Series(label, PANELS, values, margins, style))
    save(chart({"": series}, "density_per_km", "aoi_ms", width_in=5.5), "docs/figures/fresh.png")


def comparison() -> None:
    """docs/fresh.md: what each part brings and costs, from a sweep in out/fresh."""
    axes = {"density_per_km": DENSITIES, "app.generation": ["periodic", "just-in-time"]}
    for selector, policies in (("energy-sps", [*RIVALS, "fresh-rri"]), ("lookahead", ["fresh-rri"])):
        axes |= {"rri": policies, "selector": [selector]}
        sweep = run_sweep(Scenario({"seed": FIRST_SEED}), axes, trials=TRIALS, out="out/fresh", redo=True)
    ours = {
        "fresh-rri": PLAIN,
        "+ just in time": JUST_IN_TIME,
        "+ lookahead alone": PLAIN | {"selector": "lookahead"},
        "+ both: preset fresh": FULL,
    }
    bests, timely = ([_best(sweep, RIVALS, at, parts) for at in DENSITIES] for parts in (PLAIN, JUST_IN_TIME))
    columns = {name: _gains(sweep, parts, sweep, bests) for name, parts in ours.items()}
    columns["All just in time: fresh-rri"] = _gains(sweep, JUST_IN_TIME, sweep, timely)
    columns["All just in time: preset"] = _gains(sweep, FULL, sweep, timely)
    _print_gains(sweep, bests, columns)

    cases = {
        "fixed:100": ("fixed:100", PLAIN),
        RIVALS[AOI_RRI]: (AOI_RRI, PLAIN),
        "fresh-rri": ("fresh-rri", PLAIN),
        "preset fresh": ("fresh-rri", FULL),
    }
    rows = [
        [
            density,
            name,
            *(
                f"{sweep.estimate(metric, _at(rri, density, parts)).value:.{digits}f}"
                for metric, digits in PRICES.items()
            ),
        ]
        for density in (20, 80, 160)
        for name, (rri, parts) in cases.items()
    ]
    print_markdown(["veh/km", "Scheme", "AoI ms", "95 % ms", "99 % ms", "PDR", "CBR", "RRI ms", "Fairness"], rows, 2)


def _at(rri: str, density: int, parts: dict[str, str]) -> dict[str, object]:
    return {"rri": rri, "density_per_km": density, **parts}


def _best(sweep: Sweep, rris: Iterable[str], density: int, parts: dict[str, str]) -> dict[str, object]:
    return min((_at(rri, density, parts) for rri in rris), key=lambda point: sweep.estimate("aoi_ms", point).value)


def _gains(sweep: Sweep, parts: dict[str, str], rivals: Sweep, bests: list[dict[str, object]]) -> list[Estimate]:
    """The share of the best rival's age that is saved at each density, and then its mean over densities."""
    gains, by_seed = [], []
    for best in bests:
        runs = sweep.results(best | {"rri": "fresh-rri"} | parts), rivals.results(best)
        ours, theirs = ([run["aoi_ms"] for run in each] for each in runs)
        gains.append(ratio_of([rival - own for own, rival in zip(ours, theirs, strict=True)], theirs))
        by_seed.append([1 - own / rival for own, rival in zip(ours, theirs, strict=True)])
    spread = mean_of([statistics.fmean(seed) for seed in zip(*by_seed, strict=True)])
    return [*gains, spread._replace(value=statistics.fmean(gain.value for gain in gains))]


def _print_gains(sweep: Sweep, bests: list[dict[str, object]], columns: dict[str, list[Estimate]]) -> None:
    labels = [
        [best["density_per_km"], f"{RIVALS.get(best['rri'], best['rri'])}, {sweep.estimate('aoi_ms', best).text(0)}"]
        for best in bests
    ]
    rows = [
        [*label, *(gain.text(1, 100) for gain in gains)]
        for label, *gains in zip([*labels, ["Mean", ""]], *columns.values(), strict=True)
    ]
    print_markdown(["veh/km", "Best of the five, ms", *columns], rows, 2)


def untuned() -> None:
    """docs/fresh.md: other roads and radios, and a fleet that is half on 100 ms."""
    cases = {
        "300 veh/km": {"mobility.density_per_km": 300},
        "The jam": {"mobility": "jam:density_per_km=60,length_m=3000,closed_s=20,opened_s=90"},
        "Urban grid, 150 m": {
            "mobility": "urban-grid:density_per_km=30",
            "channel": "tr37885-urban",
            "metrics.range_m": 150,
        },
        "TR 37.885 highway": {"channel": "tr37885-highway"},
        "nr-mode2, 60 veh/km": {"selector": "nr-mode2", "mobility.density_per_km": 60},
        "nr-mode2, 160 veh/km": {"selector": "nr-mode2", "mobility.density_per_km": 160},
    }
    rows, rivals = [], list(RIVALS)[1:]
    for name, settings in cases.items():
        scenario = Scenario(settings | {"seed": FIRST_SEED})
        sweep = run_sweep(scenario, {"rri": [*rivals, "fresh-rri"]}, trials=3)
        best = min(rivals, key=lambda rri: sweep.estimate("aoi_ms", {"rri": rri}).value)
        full = run_sweep(
            scenario.with_settings(FULL | {"selector": settings.get("selector", "lookahead")}),
            {"rri": ["fresh-rri"]},
            trials=3,
        )
        theirs, *ours = (
            [run["aoi_ms"] for run in each.results({"rri": rri})]
            for each, rri in ((sweep, best), (sweep, "fresh-rri"), (full, "fresh-rri"))
        )
        gains = [ratio_of([rival - own for own, rival in zip(ages, theirs, strict=True)], theirs) for ages in ours]
        rows.append([name, f"{RIVALS[best]}, {mean_of(theirs).text(0)}", *(gain.text(1, 100) for gain in gains)])
    print_markdown(["Case", "Best of the paper's, ms", "fresh-rri", "Preset fresh"], rows, 2)

    halves = {"fixed:100": {"rri": "fixed:100"}, RIVALS[AOI_RRI]: {"rri": AOI_RRI}, "fresh-rri": {"rri": "fresh-rri"}}
    halves["preset fresh"] = {"rri": "fresh-rri", "selector": "lookahead", "app": "periodic:generation=just-in-time"}
    rows = []
    for name, stack in halves.items():
        seeds = range(FIRST_SEED, FIRST_SEED + TRIALS)
        others, fixed = zip(*loky.get_reusable_executor().map(_mixed_fleet, [stack] * TRIALS, seeds), strict=True)
        cells = [
            (mean_of([m.aoi_ms for m in half]).text(0), mean_of([m.pdr for m in half]).text(2))
            for half in (others, fixed)
        ]
        rows.append([name, *cells[0], *cells[1]])
    print_markdown(
        ["The other half", "Its AoI ms", "Its PDR", "AoI of the 100 ms half", "PDR of the 100 ms half"], rows
    )


def _mixed_fleet(stack: dict[str, str], seed: int) -> tuple[Metrics, Metrics]:
    simulation = Simulation(seed)
    cars = simulation.add_vehicles("highway")
    Stack(**stack).install(cars[::2])
    Stack("fixed:100").install(cars[1::2])
    result = simulation.run(25)
    return result.group(cars[::2]), result.group(cars[1::2])
