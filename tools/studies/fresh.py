"""fresh-rri and the preset fresh, on seeds that were not used to tune them."""

import statistics

import loky

from tools.sections import print_markdown
from v2xstack import Estimate, Metrics, Scenario, Simulation, Stack, Sweep, run_sweep
from v2xstack.experiments.statistics import mean_of, ratio_of
from v2xstack.figures.charts import COLOURS, Series, Style, chart, save, styles
from v2xstack.reproduction.claims import SCHEMES
from v2xstack.reproduction.paper import DENSITIES

FIRST_SEED, TRIALS = 200, 8
PLAIN = {"selector": "energy-sps", "app.generation": "periodic"}
JUST_IN_TIME = PLAIN | {"app.generation": "just-in-time"}
FULL = JUST_IN_TIME | {"selector": "lookahead"}
PRICES = {"aoi_ms": 0, "aoi_p95_ms": 0, "aoi_p99_ms": 0, "pdr": 2, "cbr": 2, "mean_rri_ms": 0, "aoi_fairness": 2}


def comparison() -> None:
    """docs/fresh.md: its sweep, in out/fresh, but for the rows that no table needs."""
    axes = {"density_per_km": DENSITIES, "app.generation": ["periodic", "just-in-time"]}
    for selector, policies in (("energy-sps", [*SCHEMES, "fresh-rri"]), ("lookahead", ["fresh-rri"])):
        axes |= {"rri": policies, "selector": [selector]}
        sweep = run_sweep(Scenario({"seed": FIRST_SEED}), axes, trials=TRIALS, out="out/fresh", redo=True)
    ours = {
        "fresh-rri": PLAIN,
        "+ just in time": JUST_IN_TIME,
        "+ lookahead alone": PLAIN | {"selector": "lookahead"},
        "+ both: preset fresh": FULL,
    }
    columns = [_gains(sweep, parts, PLAIN) for parts in ours.values()] + [
        _gains(sweep, parts, JUST_IN_TIME) for parts in (JUST_IN_TIME, FULL)
    ]
    bests = [_best(sweep, density, PLAIN) for density in DENSITIES]
    labels = [[best["density_per_km"], f"{best['rri']}, {sweep.estimate('aoi_ms', best).text(0)}"] for best in bests]
    rows = [
        [*label, *(gain.text(1, 100) for gain in gains)]
        for label, *gains in zip([*labels, ["Mean", ""]], *columns, strict=True)
    ]
    against = ["All just in time: fresh-rri", "All just in time: preset"]
    print_markdown(["veh/km", "Best of the five, ms", *ours, *against], rows, 2)

    cases = {
        "fixed:100": ("fixed:100", PLAIN),
        "aoi-rri": ("aoi-rri", PLAIN),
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
    _draw(sweep)


def _at(rri: str, density: int, parts: dict[str, str]) -> dict[str, object]:
    return {"rri": rri, "density_per_km": density, **parts}


def _best(sweep: Sweep, density: int, parts: dict[str, str]) -> dict[str, object]:
    return min((_at(rri, density, parts) for rri in SCHEMES), key=lambda point: sweep.estimate("aoi_ms", point).value)


def _gains(sweep: Sweep, parts: dict[str, str], rival_parts: dict[str, str]) -> list[Estimate]:
    """The share of the best rival's age that is saved at each density, and then its mean over densities."""
    gains, by_seed = [], []
    for density in DENSITIES:
        points = _at("fresh-rri", density, parts), _best(sweep, density, rival_parts)
        ours, theirs = ([run["aoi_ms"] for run in sweep.results(point)] for point in points)
        gains.append(ratio_of([rival - own for own, rival in zip(ours, theirs, strict=True)], theirs))
        by_seed.append([1 - own / rival for own, rival in zip(ours, theirs, strict=True)])
    spread = mean_of([statistics.fmean(seed) for seed in zip(*by_seed, strict=True)])
    return [*gains, spread._replace(value=statistics.fmean(gain.value for gain in gains))]


def _draw(sweep: Sweep) -> None:
    looks = styles([(rri, "") for rri in (*SCHEMES, "fresh-rri")])
    lines = {rri: (rri, PLAIN, style) for (rri, _), style in looks.items()}
    lines["preset fresh"] = ("fresh-rri", FULL, Style(COLOURS[7], "P"))
    series = []
    for label, (rri, parts, style) in lines.items():
        values, margins, _ = zip(
            *(sweep.estimate("aoi_ms", _at(rri, density, parts)) for density in DENSITIES), strict=True
        )
        series.append(Series(label, DENSITIES, values, margins, style))
    save(chart({"": series}, "density_per_km", "aoi_ms", width_in=5.5), "docs/figures/fresh.png")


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
    rows, rivals = [], list(SCHEMES)[1:]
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
        rows.append([name, f"{best}, {mean_of(theirs).text(0)}", *(gain.text(1, 100) for gain in gains)])
    print_markdown(["Case", "Best of the paper's, ms", "fresh-rri", "Preset fresh"], rows, 2)

    halves = {"fixed:100": {"rri": "fixed:100"}, "aoi-rri": {"rri": "aoi-rri"}, "fresh-rri": {"rri": "fresh-rri"}}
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
