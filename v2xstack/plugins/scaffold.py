"""Writing a new plugin package."""

import keyword
import re
from pathlib import Path

from v2xstack.core import registry
from v2xstack.core.errors import SettingError
from v2xstack.core.files import write_text

_PYPROJECT = """\
[build-system]
requires = ["setuptools>=68"]
build-backend = "setuptools.build_meta"

[project]
name = "v2xstack-rri-{name}"
version = "0.1.0"
description = "The RRI policy {name} for v2xstack"
requires-python = ">=3.11"
# Install v2xstack first, from its checkout or wheel. It is not listed: pip would look for it on PyPI.
dependencies = []

[project.entry-points."v2xstack.rri_policies"]
{name} = "{module}:{policy}"

[tool.setuptools]
py-modules = ["{module}"]

[tool.pytest.ini_options]
pythonpath = ["."]
"""

_POLICY = '''\
"""The RRI policy {name}."""

import attrs

import v2xstack


@attrs.define
class {policy}(v2xstack.RriPolicy):
    """Send less often the more neighbours there are."""

    ms_per_neighbour: float = v2xstack.setting(0.7, "RRI added for each neighbour", minimum=0)

    def select(self, obs: v2xstack.Observation) -> int:
        # A little jitter keeps two vehicles from colliding in every period.
        wanted_ms = (20 + self.ms_per_neighbour * len(obs.neighbours)) * obs.rng.uniform(0.85, 1.15)
        obs.log(wanted_ms=wanted_ms)
        return min(round(wanted_ms), 100)
'''

_TEST = """\
import v2xstack
from {module} import {policy}


def test_the_policy_keeps_the_contract():
    assert v2xstack.check_plugin({policy}) == []
"""

_README = """\
# {name}

An RRI policy for v2xstack, in `{module}.py`. In this folder:

    pip install --editable . pytest
    pytest
    v2xstack sweep --rri {name} --rri aoi-rri --density 60 --density 120 --trials 5 --out comparison
    v2xstack report comparison
"""


def create_package(name: str, parent: Path) -> Path:
    """Write the folder `name` into `parent`, and return it."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name) or len(name) > 60:
        raise SettingError(f"the name {name!r} must be up to 60 letters, digits and single - or _, like my-rri")
    for entry in registry.entry_points("rri"):
        if entry.name == name:
            raise SettingError(f"package {registry.package_of(entry)} already has an RRI policy named {name!r}")
    folder, words = parent / name, re.split("[-_]", name)
    if folder.exists():
        raise SettingError(f"{folder} exists already")
    policy = "".join(word.capitalize() for word in words)
    module = "_".join(["v2x", *words]).lower()
    names = {"name": name, "module": module, "policy": f"{policy}Rri" if keyword.iskeyword(policy) else policy}
    files = {
        "pyproject.toml": _PYPROJECT,
        f"{module}.py": _POLICY,
        f"tests/test_{module}.py": _TEST,
        "README.md": _README,
    }
    for file_name, template in files.items():
        write_text(folder / file_name, template.format(**names))
    return folder
