"""One SUMO process, and the TraCI connection to it."""

import contextlib
import importlib
import importlib.util
import socket
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import IO, Any

import psutil

from v2xmodels.mobility.sumo.programs import INSTALL, find_program, homes, last_words
from v2xstack import InputFileError, V2xError

_HOST = "127.0.0.1"
_ATTEMPTS = 5  # at a free port
_POLL_S = 0.005
_PATIENCE_S = 60  # for SUMO to open its port, or to finish its output files


class Session:
    """SUMO ends when this is closed or freed, or Python exits. If Python is killed, SUMO sees the connection end."""

    def __init__(self, arguments: Sequence[str], folder: str, name: str) -> None:
        self.traci, self._name = load_traci(), name
        for _ in range(_ATTEMPTS):
            self._server = server = _Server(arguments, folder)
            self._finalizer = weakref.finalize(self, server.stop)
            try:
                if server.is_listening():
                    server.connection = self.traci.connect(server.port, numRetries=0, host=_HOST)
                    return
            except (OSError, self.traci.FatalTraCIError):
                pass
            except BaseException:
                self.close()
                raise
            self.close()
            if b"listening socket" not in server.said():  # or another process took the port after we chose it
                break
        raise self._failure(None)

    @property
    def is_open(self) -> bool:
        return bool(self._finalizer.alive)

    @property
    def connection(self) -> Any:
        if not self.is_open:
            raise V2xError(f"{self._name}: SUMO has been shut down")
        return self._server.connection

    @contextlib.contextmanager
    def talking(self, time_s: float | None) -> Iterator[Any]:
        """The connection. A SUMO that ends in the block gives an error in its own words. None is before the run."""
        connection = self.connection
        try:
            yield connection
        except (self.traci.FatalTraCIError, OSError):
            self._server.wait(1)
            self._abandon()
            raise self._failure(time_s) from None
        except KeyboardInterrupt:  # perhaps within a message, after which no other is understood
            self._abandon()
            raise

    def warnings(self) -> list[str]:
        lines = self._server.said().decode(errors="replace").splitlines()
        return [line.removeprefix("Warning:").strip() for line in lines if line.startswith("Warning:")]

    def close(self) -> None:
        self._finalizer()

    def _abandon(self) -> None:
        self._server.connection = None
        self.close()

    def _failure(self, time_s: float | None) -> V2xError:
        words = last_words(self._server.said(), self._server.process.returncode)
        kind = InputFileError if words.startswith("saying") else V2xError
        return kind(f"{self._name}: SUMO stopped{'' if time_s is None else f' at t = {time_s:g} s'}, {words}")


class _Server:
    def __init__(self, arguments: Sequence[str], folder: str) -> None:
        program = find_program("sumo")
        with socket.socket() as probe:
            probe.bind((_HOST, 0))
            self.port: int = probe.getsockname()[1]
        self.connection: Any = None
        self._log: IO[bytes] = tempfile.TemporaryFile("a+b")  # noqa: SIM115 - it lives as long as the process
        self._said = b""
        self.process = subprocess.Popen(
            [program.path, *arguments, "--remote-port", str(self.port)],
            cwd=folder,
            env=program.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=self._log,
            start_new_session=True,  # Ctrl-C is for us, who then end it
        )

    def is_listening(self) -> bool:
        """Wait until our own process has the port. To connect sooner could reach the SUMO of another run."""
        deadline_s = time.monotonic() + _PATIENCE_S
        while self.process.poll() is None and time.monotonic() < deadline_s:
            with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                sockets = [each for process in self._family() for each in process.net_connections("tcp4")]
                if any(each.status == psutil.CONN_LISTEN and each.laddr.port == self.port for each in sockets):
                    return True
            time.sleep(_POLL_S)
        return False

    def wait(self, patience_s: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(patience_s)

    def said(self) -> bytes:
        if not self._log.closed:
            self._log.seek(0)
            self._said = self._log.read()
        return self._said

    def stop(self) -> None:
        try:
            if self.connection is not None and self.process.poll() is None:
                with contextlib.suppress(Exception):  # whatever state it is in, it is killed below
                    self.connection.close(wait=False)
                    self.wait(_PATIENCE_S)
        finally:
            if self.process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    for process in self._family():
                        process.kill()
                self.process.wait()
            self.said()
            self._log.close()

    def _family(self) -> list[Any]:
        """The program may be a script that starts the real one."""
        process = psutil.Process(self.process.pid)
        return [*process.children(recursive=True), process]


def load_traci() -> ModuleType:
    """The package, or else the copy among SUMO's tools."""
    if not importlib.util.find_spec("traci"):
        sys.path += [str(home / "tools") for home in homes() if (home / "tools/traci").is_dir()][:1]
    try:
        return importlib.import_module("traci.main")
    except ImportError:
        raise V2xError(f"SUMO's Python package traci was not found; {INSTALL}") from None
