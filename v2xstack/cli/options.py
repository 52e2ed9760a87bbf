"""The options that describe a scenario, shared by `run` and `sweep`."""

import contextlib
import functools
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
import typer.core

from v2xstack.cli import mixups
from v2xstack.core.errors import SettingError, V2xError

if TYPE_CHECKING:
    from v2xstack.simulation.scenario import Scenario

ScenarioFile = Annotated[Path | None, typer.Argument(metavar="[SCENARIO.toml]", help="A scenario file.")]
Preset = Annotated[str | None, typer.Option(metavar="NAME", help="Settings to start from; paper by default.")]
Selector = Annotated[str | None, typer.Option(metavar="SPEC", help="The resource selector.")]
Mac = Annotated[str | None, typer.Option(metavar="SPEC", help="The MAC; semi-persistent by default.")]
Receiver = Annotated[str | None, typer.Option(metavar="SPEC", help="The receiver; half-duplex by default.")]
MobilityFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A .sumocfg, SUMO FCD, ns-2 movement or CSV.")]
Buildings = Annotated[Path | None, typer.Option(metavar="FILE", help="SUMO polygons or GeoJSON, for --mobility.")]
Duration = Annotated[float | None, typer.Option(metavar="S", help="Simulated seconds.")]
Warmup = Annotated[float | None, typer.Option(metavar="S", help="Statistics start here.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed; in a sweep, that of the first trial.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any setting. Repeatable.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
DENSITY_KEY = "mobility.density_per_km"


class Command(typer.core.TyperCommand):
    """Refuses an option that is repeated, where the parser would silently take the last value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [argument.partition("=")[0] for argument in args]
        for flag in (flag for option in self.params if not option.multiple for flag in option.opts):
            if flag.startswith("--") and words.count(flag) > 1:
                raise SettingError(
                    f"{flag} is given twice; to compare values, use sweep with --rri, --density or --vary"
                )
        return super().parse_args(ctx, args)


def assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    """KEY=VALUE texts as a dict."""
    values: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise SettingError(f"{option} {text}: expected KEY=VALUE")
        if values.setdefault(key, value) != value:
            raise SettingError(f"{option} gives {key} twice, as {values[key]} and {value}")
    return values


def scenario_from(file: Path | None, preset: str | None, sets: dict[str, str], flags: dict[str, Any]) -> "Scenario":
    """`flags` are the options that stand for one setting each, by key; None where not given."""
    from v2xstack.core.registry import KINDS, announcing
    from v2xstack.core.specs import mobility_of_file
    from v2xstack.simulation.scenario import Scenario

    settings: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
    if "mobility.path" in settings:
        if DENSITY_KEY in settings:
            raise SettingError("--density cannot be given with --mobility: the file sets the vehicles")
        settings["mobility"] = mobility_of_file(str(settings["mobility.path"]))
    elif "mobility.buildings" in settings and not (file or "mobility" in sets):
        raise SettingError("--buildings needs --mobility, with a .sumocfg or a file of the vehicles")
    for key, value in sets.items():
        if key.removesuffix(".model") in settings or (key == "preset" and preset):
            raise SettingError(f"{key} is given twice: by --set and by its own option")
        settings[key] = value
    mixups.check_is_no_file("--preset", preset)
    for kind in KINDS.keys() & settings.keys() - {"mobility"}:
        mixups.check_is_no_file(kind, settings[kind])
    with mixups.expecting(mixups.SCENARIO, file), mixups.expecting(mixups.MOBILITY, flags.get("mobility.path")):
        if file:
            with announcing(functools.cache(_announce)):
                scenario = Scenario.load(file, settings, preset=preset)
        else:
            scenario = Scenario(settings, preset=preset or "paper")
    if file and file.name == "scenario.toml":
        _note_former_readings(file.parent)
    resolved = scenario.to_dict()
    if resolved["mobility"]["model"] == "file" and not resolved["mobility"]["buildings"]:
        print(f"note: {no_buildings(resolved['channel']['model'])}", file=sys.stderr)
    return scenario


def _note_former_readings(folder: Path) -> None:
    """The scenario file of such a result does not repeat it."""
    from v2xstack.core.former import former_readings
    from v2xstack.metrics.result import Result

    with contextlib.suppress(V2xError):
        for note in former_readings(Result.load(folder).settings):
            print(f"note: the result beside this file will not be repeated; {note}", file=sys.stderr)


def _announce(file_name: str) -> None:
    shown = file_name if file_name.isprintable() else repr(file_name)
    print(f"note: running the Python file {shown}", file=sys.stderr, flush=True)


def no_buildings(channel: str) -> str:
    return (
        f"a mobility file has no buildings, so every link gets {channel} as if along one open street; see --buildings"
    )
