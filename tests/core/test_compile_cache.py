"""The cache of machine code: used when nothing changed, never otherwise, and harmless when damaged."""

import importlib
import subprocess
import sys

import pytest

from v2xstack.core import compile_inputs
from v2xstack.core.compiling import is_compiled

pytestmark = pytest.mark.skipif(not is_compiled(), reason="only compiled code is cached")
FILES = {
    "weights.txt": "1",
    "cached/__init__.py": "",
    "cached/deep/__init__.py": "",
    "cached/deep/limits.py": "OFFSET = 10",
    "cached/deep/inner.py": "import numba\n@numba.njit\ndef inner(): return 100",
    "cached/outer.py": (
        "import numpy as np\nimport cached.deep.limits\nfrom cached.deep.inner import inner\n"
        "from v2xstack import compiled\nWEIGHTS = np.loadtxt('weights.txt', ndmin=1)\n"
        "@compiled\ndef outer(): return int(WEIGHTS[0]) + cached.deep.limits.OFFSET + inner()"
    ),
}


@pytest.fixture
def fresh_call(tmp_path, monkeypatch):
    """Gives the function's answer and whether the cache had it, as a new process would."""
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def call():
        outer = importlib.import_module("cached.outer").outer
        answer = outer(), bool(outer.stats.cache_hits)
        for name in [name for name in sys.modules if name.partition(".")[0] == "cached"]:
            del sys.modules[name]
        compile_inputs._source_digest.cache_clear()
        return answer

    return call


@pytest.mark.parametrize(
    ("name", "old", "new", "answer"),
    [
        ("weights.txt", "1", "2", 112),
        ("cached/deep/limits.py", "10", "20", 121),
        ("cached/deep/inner.py", "100", "200", 211),
    ],
)
def test_a_change_to_what_a_function_reads_compiles_it_again(fresh_call, tmp_path, name, old, new, answer):
    assert [fresh_call(), fresh_call()] == [(111, False), (111, True)]
    (tmp_path / name).write_text(FILES[name].replace(old, new))
    assert fresh_call() == (answer, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[:30], lambda data: data[:-40] + b"x" * 9 + data[-31:]]
)
def test_a_damaged_cache_is_mended(fresh_call, tmp_path, suffix, damage):
    fresh_call()
    (path,) = tmp_path.glob(f"cache/**/*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [fresh_call(), fresh_call()] == [(111, False), (111, True)]


def test_a_cache_that_cannot_be_written_is_done_without(fresh_call, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    assert [fresh_call(), fresh_call()] == [(111, False)] * 2


def test_the_slot_loop_depends_on_the_vector_operations():
    from v2xstack.medium import entries

    assert compile_inputs._source_digest("v2xstack.medium.vectors.llvm") in compile_inputs._imported_sources(
        entries.__name__
    )


@pytest.mark.slow
def test_of_two_processes_one_compiles_and_the_other_waits(fresh_call, tmp_path):
    """The first stays in its compilation until the second is at the lock."""
    (tmp_path / "both.py").write_text(
        "import pathlib, time\nfrom numba.core import event\nfrom cached.outer import outer\n"
        "waiting = pathlib.Path('waiting')\nouter._cache._on_wait = waiting.touch\n"
        "class Slow(event.Listener):\n def on_end(self, ended): pass\n def on_start(self, started):\n"
        "  any(waiting.exists() or time.sleep(0.1) for _ in range(600))\n"
        "event.register('numba:compile', Slow())\nprint(outer(), len(outer.stats.cache_misses))"
    )
    both = [subprocess.Popen([sys.executable, "both.py"], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert sorted(process.communicate()[0] for process in both) == ["111 0\n", "111 1\n"]
