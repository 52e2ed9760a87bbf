"""`v2xstack mobility`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from v2xstack.cli import mixups, options
from v2xstack.cli.display import print_json, print_lines
from v2xstack.core.errors import SettingError
from v2xstack.core.terminal import printable, shell_command

app = typer.Typer(no_args_is_help=True, help="Inspect a mobility file, or make a city for SUMO.")
_SUMMARY = """{format}
{vehicles:,} vehicles in {samples:,} samples, from {start_s:.15g} to {end_s:.15g} s
{width_m:,.0f} m by {height_m:,.0f} m, with {absences} absence(s) and {teleports} teleport(s)"""


@app.command(cls=options.Command)
def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="SUMO FCD, ns-2 movement or a CSV table.")],
    vehicle: Annotated[str | None, typer.Option(metavar="ID", help="Give this vehicle's position.")] = None,
    at: Annotated[float | None, typer.Option(metavar="S", help="At this time of the file's.")] = None,
    sets: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Say what was read from a file, and what was assumed."""
    from v2xstack.core.settings import convert
    from v2xstack.core.specs import Spec
    from v2xstack.radio.mobility import Mobility

    if (vehicle is None) != (at is None):
        raise SettingError("--vehicle and --at go together")
    values = {key.removeprefix("mobility."): value for key, value in options.assignments("--set", sets).items()}
    with mixups.expecting(mixups.MOBILITY, file):
        model: Any = Spec("mobility", "file", {**values, "path": file}).build(Mobility)
    found = model.info()
    if vehicle is not None:
        found["x_m"], found["y_m"] = model.position_m(vehicle, convert("--at", at, float)) or (None, None)
    if as_json:
        return print_json(found)
    print(f"{printable(file)}:", _SUMMARY.format(**found))
    assumptions = found["assumptions"]
    if not model.buildings:
        assumptions.append(options.no_buildings("the scenario's channel (winner-b1 by default)"))
    print_lines("Assumed:", *(f"  {assumption}" for assumption in assumptions))
    if vehicle is not None:
        place = "absent" if found["x_m"] is None else f"at ({found['x_m']:.2f}, {found['y_m']:.2f}) m"
        print_lines(f"At {at:g} s, vehicle {vehicle} is {place}.")


@app.command(cls=options.Command)
def city(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where its files go.")],
    blocks: Annotated[int, typer.Option(metavar="N", help="Blocks along each side.")] = 4,
    vehicles: Annotated[int, typer.Option(metavar="N", help="About this many drive at once.")] = 100,
    duration: Annotated[float, typer.Option(metavar="S", help="Simulated seconds.")] = 30,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the trips and the buildings.")] = 1,
) -> None:
    """Make a grid of streets with buildings and traffic, for a live SUMO."""
    from v2xstack.core import registry

    path = registry.load("mobility", "sumo").make_city(
        folder, blocks=blocks, vehicles=vehicles, duration_s=duration, seed=seed
    )
    command = shell_command("v2xstack", "run", "--mobility", path, "--set", "channel=tr37885-urban")
    print_lines(f"Made {path}. Run it with", f"  {command}")
