"""Users' text stays text on the terminal, and in the commands that we suggest."""

import shutil
import subprocess
from collections import UserString
from pathlib import Path

import pytest

from v2xstack.cli.display import print_table
from v2xstack.core.terminal import printable, shell_command

ODD = "\x1b]0;x\x07\x9b\r\u202e"
PLUGIN = f"""from v2xstack import Decision, RriPolicy

class Talks(RriPolicy):
    def select(self, obs):
        print({ODD!r})
        obs.log(**{{{ODD!r}: {ODD!r}}})
        return Decision(50, reason={ODD!r})

class Fails(RriPolicy):
    def select(self, obs):
        raise ValueError({ODD!r})
"""
needs_bash = pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")


def as_bash_reads(command):
    return subprocess.run(["bash", "-c", f"printf '%s\\0' {command}"], capture_output=True, check=True).stdout


def test_controls_are_escaped_and_other_text_is_kept(capsys):
    assert printable("é 車\x1b[0m\n\x7f\udc80") == r"é 車\x1b[0m\n\x7f\udc80"
    print_table("a\n", ["b\x1b"], [["c\x07"]])
    assert capsys.readouterr().out.replace("─", "").split() == [r"a\n", r"b\x1b", r"c\x07"]


def test_no_command_passes_a_control_character_on(cli):
    name = "a\x1b[31m"
    cars, trace, plugin = Path(f"{name}.csv"), Path(f"{name}.jsonl"), f"{name}.py"
    cars.write_text(f"time,id,x,y\n0,{name},0,0\n0,b,50,4\n2,{name},24,0\n2,b,40,4\n")
    Path(plugin).write_text(PLUGIN)
    commands = {
        0: [
            f"run --mobility {cars} --rri {plugin}:Talks --trace {trace} --trace-level links",
            f"trace stats {trace}",
            f"trace show {trace} --event rri_decided",
            f"trace explain {trace} --node {name}",
            f"trace explain {trace} --node b --from {name}",
            f"trace plot {trace} --node {name}",
            f"mobility info {cars} --vehicle {name} --at 1",
        ],
        1: [f"plugins check {plugin}:Fails"],
        2: [f"run --mobility {cars} --rri {plugin}:Fails", f"run {name}.toml", f"run --{name}", f"--{name}"],
    }
    for code, command in ((code, command) for code, each in commands.items() for command in each):
        outcome = cli(command)
        text = outcome.out + outcome.err
        assert (outcome.code, set(text) & set("\x1b\x07\x9b\r\u202e"), r"\x1b" in text) == (code, set(), True), text
    assert cli("run", Path("a\nerror: b")).err.count("\n") == 1


def test_a_plugins_help_stays_text(cli, monkeypatch):
    model = {"kind": "rri", "name": "x", "package": "p", "help": "a\x1b\nb", "error": None, "parameters": []}
    monkeypatch.setattr("v2xstack.plugins.catalogue.installed_models", lambda: [model])
    assert r"a\x1b\nb" in cli("plugins list").out


@needs_bash
def test_a_shell_reads_back_the_words_of_a_command():
    words = ["a b", "$(x)", "it's", "", "*", "é\n'\\!\x1b1", "\udcff"]
    assert shell_command(*words).isprintable()
    assert as_bash_reads(shell_command(*words)).decode(errors="surrogateescape").split("\0")[:-1] == words


@needs_bash
def test_the_command_that_stats_suggests_runs_as_printed(cli):
    ids = ["my car; $x", "-b\x1b'"]
    Path("c.csv").write_text("time,id,x,y\n" + "".join(f"{t},{n},{9 * len(n)},0\n" for t in (0, 2) for n in ids))
    cli("run --mobility c.csv --trace-level links --trace", Path("-my trace"))
    said, _, command = cli("trace stats --", Path("-my trace")).out.splitlines()[-1].partition(" For its cause: ")
    program, *words = as_bash_reads(command).decode().split("\0")[:-1]
    explained = cli(*map(UserString, words))  # a str would be split at its spaces
    assert program == "v2xstack"
    assert f"for {said.split()[-2]} ms" in explained.out


@pytest.mark.parametrize("command", ["", "run", "sweep", "trace show", "plugins list"])
def test_help_shows_no_type_after_a_flag(cli, command):
    shown = cli(command, "--help").out
    assert "--help" in shown
    assert "bool" not in shown.lower()
