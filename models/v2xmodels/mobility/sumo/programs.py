"""Finding SUMO's programs, and passing on what they say."""

import importlib.util
import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from v2xstack import InputFileError, V2xError

INSTALL = 'install it with pip install ".[sumo]", or set SUMO_HOME to your own'
_MOST_LINES = 8


class Program(NamedTuple):
    path: str
    environment: dict[str, str]

    def run(self, arguments: Sequence[str], what: str, folder: Path | None = None) -> str:
        """Its output. If it fails, the error is about `what`."""
        try:
            done = subprocess.run(
                [self.path, *arguments], cwd=folder, env=self.environment, stdin=subprocess.DEVNULL, capture_output=True
            )
        except OSError as error:
            raise V2xError(f"{self.path} cannot be started: {error.strerror}") from None
        if done.returncode:
            raise InputFileError(f"{what}: SUMO stopped, {last_words(done.stderr, done.returncode)}")
        return done.stdout.decode(errors="replace")


def find_program(name: str) -> Program:
    """In SUMO_HOME, in the package eclipse-sumo, or on the PATH."""
    for home in homes():
        if path := shutil.which(name, path=home / "bin"):
            tables = home / "data/proj"
            own = {"PROJ_DATA": str(tables), "PROJ_LIB": str(tables)} if tables.is_dir() else {}
            return Program(path, own | dict(os.environ) | {"SUMO_HOME": str(home)})
    if path := shutil.which(name):
        return Program(path, dict(os.environ))
    raise V2xError(f"SUMO's program {name} was not found; {INSTALL}")


def homes() -> list[Path]:
    package = importlib.util.find_spec("sumo")  # importing it would change our environment
    folders = [os.environ.get("SUMO_HOME"), *((package and package.submodule_search_locations) or ())]
    return [Path(folder) for folder in folders if folder]


def last_words(stderr: bytes, exit_code: int | None) -> str:
    """From its first error on."""
    lines = [line.strip() for line in stderr.decode(errors="replace").splitlines() if line.strip()]
    first = next((index for index, line in enumerate(lines) if line.startswith("Error")), None)
    if first is not None:
        return "saying: " + " ".join(line[:400] for line in lines[first:][:_MOST_LINES] if "Quitting" not in line)
    end = f"on signal {-exit_code}" if exit_code and exit_code < 0 else f"with exit code {exit_code}"
    return f"{end}; its last words were: {lines[-1][:400]}" if lines else f"{end}, and said nothing"
