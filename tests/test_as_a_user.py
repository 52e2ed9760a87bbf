"""The scripts, the docs and the installed package, each run as a user would run it."""

import json
import os
import re
import shlex
import shutil
import signal
import site
import subprocess
import sys
import time
import venv

import pytest
from helpers import ROOT, STUDIES

from v2xstack.core import compile_cache

pytestmark = pytest.mark.slow
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(*command, cwd, **options):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=500, check=False, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done


def borrow_machine_code(cache, but):
    """All that this environment has compiled but one function. tools/test has checked a run with an empty cache."""
    ours = compile_cache._folder()
    (folder := cache / "v2xstack" / ours.name).mkdir(parents=True)
    for path in ours.glob("*.nb[ic]"):
        if not path.name.startswith(but):
            (folder / path.name).symlink_to(path.absolute())


def test_a_wheel_and_a_new_plugin_install_and_run(tmp_path):
    """The wheel is built from the sdist. Only the dependencies are borrowed from this environment."""
    for name in ("v2xstack", "models"):
        shutil.copytree(ROOT / name, tmp_path / "source" / name)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    run(sys.executable, "-m", "build", "--outdir", tmp_path, cwd=tmp_path / "source")
    shutil.rmtree(tmp_path / "source")
    venv.create(tmp_path / "env")
    (next(tmp_path.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(site.getsitepackages()[0])
    python, command = tmp_path / "env/bin/python", tmp_path / "env/bin/v2xstack"
    run(python, "-m", "pip", "install", "--no-deps", "--ignore-installed", next(tmp_path.glob("*.whl")), cwd=tmp_path)
    assert str(tmp_path) in run(python, "-c", "import v2xmodels; print(v2xmodels.__file__)", cwd=tmp_path).stdout

    # A home that cannot be written to: nothing is cached, and the run still works.
    homeless = {key: value for key, value in os.environ.items() if "CACHE" not in key} | {"HOME": os.devnull}
    run(command, "plugins", "new", "my-rri", cwd=tmp_path)
    run(python, "-m", "pip", "install", "./my-rri", cwd=tmp_path)
    assert "my-rri [v2xstack-rri-my-rri]" in run(command, "plugins", "list", cwd=tmp_path, env=homeless).stdout

    borrow_machine_code(tmp_path / "cache", but="entries.note_decision")
    own_cache = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    arguments = ("run", "--rri", "my-rri", "--density", "20", "--json")
    first, second = (run(command, *arguments, cwd=tmp_path, env=own_cache) for _ in range(2))
    assert ("compiling" in first.stderr, second.stderr, second.stdout) == (True, "", first.stdout)
    assert json.loads(first.stdout)["compiled"]
    assert "1 passed" in run(python, "-m", "pytest", cwd=tmp_path / "my-rri", env=own_cache).stdout
    assert "FAILED" not in run(command, "plugins", "check", "my-rri", cwd=tmp_path, env=own_cache).stdout
    sweep = (
        "sweep",
        "--rri",
        "my-rri",
        "--rri",
        "fixed:50",
        "--density",
        "10",
        "--trials",
        "2",
        "--out",
        "s",
        "--json",
    )
    assert json.loads(run(command, *sweep, cwd=tmp_path, env=own_cache).stdout)["runs"] == 4
    assert not list(tmp_path.glob("env/**/*.nbi"))


@pytest.mark.parametrize("script", sorted({path.name for path in (ROOT / "scenarios").glob("*.py")} - {*STUDIES}))
def test_every_scenario_script_runs(script, tmp_path):
    path = ROOT / "scenarios" / script
    done = run(sys.executable, path, *["--quick"] * ('"--quick"' in path.read_text()), cwd=tmp_path)
    assert re.search(r"AoI +\d", done.stdout)
    assert "Warning" not in done.stderr


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if {"python", "sh"} & dict(blocks(p)).keys()], ids=lambda p: p.name)
def test_the_code_on_a_page_runs(page, tmp_path, cli):
    """A block that starts with a file name is saved under it."""
    for language, code in blocks(page):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / named[1]).write_text(code)
        elif language == "python":
            run(sys.executable, "-c", code, cwd=tmp_path)
        elif language == "sh":
            for line in code.splitlines():
                outcome = cli(*shlex.split(line)[1:])
                assert (outcome.code, "warning" in outcome.err) == (0, False), f"{line}\n{outcome.err}"


def test_help_loads_no_heavy_library(tmp_path):
    imports = run(sys.executable, "-X", "importtime", "-m", "v2xstack", "--help", cwd=tmp_path).stderr
    assert not {"numpy", "numba", "scipy", "matplotlib"} & set(imports.split())


def test_ctrl_c_stops_a_run_quietly(tmp_path):
    command = [sys.executable, "-m", "v2xstack", "run", "--duration", "9999", "--trace", "t.jsonl"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and sum(path.stat().st_size for path in tmp_path.iterdir()) < 100_000:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert ("Traceback" in process.stderr.read(), process.wait()) == (False, 130)
    assert json.loads((tmp_path / "t.jsonl").read_text().splitlines()[-1])["event"] != "end"


def test_the_suite_names_its_tests_the_same_in_every_process(request):
    """Parallel workers refuse to run if a name holds the time, an address or the order of a set."""
    environment = {**os.environ, "PYTHONHASHSEED": "1"}
    listing = run(sys.executable, "-m", "pytest", "--collect-only", "--quiet", cwd=ROOT, env=environment).stdout
    assert {item.nodeid for item in request.session.items} - set(listing.splitlines()) == set()
