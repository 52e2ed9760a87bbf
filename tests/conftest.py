import gc
import json
import os
import signal

import hypothesis
import pytest

from v2xmodels.mobility import MobilityFile
from v2xstack.cli.app import execute

pytest_plugins = ["browser"]
pytest.register_assert_rewrite("oracle_runs")

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# A background job ignores Ctrl-C, and the processes that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# What the tests install is used once, so pip need not compile all of it.
os.environ["PIP_COMPILE"] = "0"


def pytest_collection_finish():
    """The libraries and the tests are objects that all stay, so a search for garbage among them is wasted."""
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of test names: gzip stamps them with the time, and parallel workers must agree on the names."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """The longest tests come first, so that no worker is left alone with them at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_as_a_user.py", "test_bounds.py"))


class Outcome:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            execute([word for argument in arguments for word in _words(argument)])
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def load(tmp_path):
    """Reads text or bytes as a mobility file."""

    def read(content, **options):
        path = tmp_path / f"roads-{len(list(tmp_path.iterdir()))}.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return MobilityFile(path, **options)

    return read


def _words(argument):
    return argument.split() if isinstance(argument, str) else [str(argument)]
