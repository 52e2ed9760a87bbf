"""The commands, and how their failures end."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

import typer
import typer.core

from v2xstack.cli import league, mobility, options, plugins, run, sweep, trace, view
from v2xstack.cli.display import WarningPrinter, print_plugin_traceback
from v2xstack.cli.streams import text_only
from v2xstack.core.errors import PluginError, V2xError, V2xWarning
from v2xstack.core.terminal import printable_message

USER_MISTAKE = 2


class _Root(typer.core.TyperGroup):
    """Every command prints through `text_only`. Help does not, since it has styles of its own."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        for command in _commands(self):
            command.callback = command.callback and text_only()(command.callback)
            command.get_params = _with_bare_flags(command.get_params)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _usage_errors_as_text():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _usage_errors_as_text():
            return super().invoke(ctx)


def _commands(command: Any) -> Iterator[Any]:
    yield command
    for child in getattr(command, "commands", {}).values():
        yield from _commands(child)


def _with_bare_flags(get_params: Callable[[Any], list[Any]]) -> Callable[[Any], list[Any]]:
    """Help would show `<bool>` after a flag, as if it took a value."""

    def get(ctx: Any) -> list[Any]:
        params = get_params(ctx)
        for flag in (param for param in params if getattr(param, "is_flag", False)):
            flag.metavar = ""
        return params

    return get


@contextlib.contextmanager
def _usage_errors_as_text() -> Iterator[None]:
    """The parser repeats a word that it does not understand. Its errors' classes differ between releases."""
    try:
        yield
    except Exception as error:
        if hasattr(error, "format_message") and type(error).__name__ != "NoArgsIsHelpError":
            vars(error)["message"] = printable_message(vars(error).get("message", ""))
        raise


app = typer.Typer(cls=_Root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (run.run, sweep.sweep, league.benchmark, sweep.reproduce, sweep.report):
    app.command(cls=options.Command)(command)
trace.app.command(cls=options.Command)(view.view)
app.add_typer(trace.app, name="trace")
app.add_typer(plugins.app, name="plugins")
app.add_typer(mobility.app, name="mobility")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        import importlib.metadata

        print(f"v2xstack {importlib.metadata.version('v2xstack')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Simulate 5G NR-V2X Mode 2 sidelink, and compare ways to choose the RRI."""


def execute(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for ids and ± on a terminal that has only ASCII
    with warnings.catch_warnings():
        warnings.simplefilter("default", V2xWarning)
        warnings.showwarning = WarningPrinter()
        try:
            try:
                app(arguments, prog_name="v2xstack")
            finally:
                sys.stdout.flush()
        except BrokenPipeError:
            # Python would complain again when it flushes stdout at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except V2xError as error:
            if isinstance(error, PluginError) and error.__cause__:
                print_plugin_traceback(error.__cause__)
            print(f"error: {printable_message(error)}", file=sys.stderr)
            sys.exit(USER_MISTAKE)
        except OSError as error:
            print(f"error: {printable_message(error)}", file=sys.stderr)
            sys.exit(1)
