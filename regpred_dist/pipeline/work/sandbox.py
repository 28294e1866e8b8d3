"""A process for each user's model, so that nothing that one does can reach any other."""

from __future__ import annotations

import fcntl
import os
import pickle
import re
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import psutil

from ...forecasters.own.packing import Code, Packed
from ...forecasters.own.runner import Item, Runner, users_line
from ...support.failure import Failure, ModelError
from ...support.janitor import Janitor
from .memory import memory_problem

#: A worker keeps this many models' processes, and one for a score. The backlog hands out as many
#: models at a time.
MODELS_AT_ONCE = 6
#: Each limits the threads of some library, if it is set before that library is loaded. A model may
#: still ask for more. OMP_THREAD_LIMIT would forbid that, and Torch then computes wrong numbers.
_THREAD_LIMITS = (
    "OMP_NUM_THREADS OPENBLAS_NUM_THREADS MKL_NUM_THREADS VECLIB_MAXIMUM_THREADS "
    "NUMBA_NUM_THREADS NUMEXPR_NUM_THREADS LOKY_MAX_CPU_COUNT POLARS_MAX_THREADS RAYON_NUM_THREADS "
    "TF_NUM_INTRAOP_THREADS"
)
_START = (
    "import sys; sys.path[:] = sys.argv[4:]; "
    f"from {__package__}.sandbox_child import serve; serve(*map(int, sys.argv[1:3]), sys.argv[3])"
)
_POLL_SECONDS = 0.2
_KEPT_PRINTS = 2**16  # bytes at a time
_FRAME = re.compile(r'File "(.*)", line (\d+) in (.*)')
_CRASHES = {
    signal.SIGSEGV: "a segmentation fault",
    signal.SIGABRT: "an abort",
    signal.SIGBUS: "a bus error",
    signal.SIGFPE: "an arithmetic fault",
    signal.SIGILL: "an illegal instruction",
}


class _KilledError(ModelError):
    """The process was ended from outside, which need not be the model's doing."""


class Sandbox(Runner):
    """Calls each user's model in a child process of its own.

    A model's process starts when it is first needed, and again after it has died.
    """

    def __init__(
        self,
        resources: Mapping[str, float],
        timeout: float | None = None,
        *,
        folder: str | None = None,
        keeps_prints: bool = False,
    ) -> None:
        """Run models in `folder`, where that exists. Prints that are not kept are passed on."""
        super().__init__()
        self._cores, self._memory = max(int(resources.get("CPU", 1)), 1), resources.get("memory")
        self._timeout, self._folder, self._keeps_prints = timeout, folder, keeps_prints
        #: By the digest of their code, the one that was used longest ago first.
        self._children: dict[str, _Child] = {}
        self._prints = ""

    def __enter__(self) -> Sandbox:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(
        self, label: str, code: Code, calls: Callable[..., Iterator[Item]], *arguments: Any
    ) -> Iterator[Item]:
        if not isinstance(code, Packed):
            yield from super().run(label, code, calls, *arguments)
            return
        done = 0
        try:
            for item in self._run(label, code, calls, arguments):
                done += 1
                yield item
        except _KilledError:  # as when a node is shut down; a second time, it is the model
            for number, item in enumerate(self._run(label, code, calls, arguments)):
                if number >= done:
                    yield item

    def take_prints(self) -> str:
        latest = next(reversed(self._children.values()), None)
        prints, self._prints = self._prints + (latest.read_prints() if latest else ""), ""
        return prints

    def close(self) -> None:
        """End the models' processes, with any that they have started."""
        for digest in list(self._children):
            self._end(digest)

    def _end(self, digest: str) -> None:
        if child := self._children.pop(digest, None):
            self._prints += child.end()

    def _run(
        self, label: str, code: Packed, calls: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> Iterator[Any]:
        if (is_new := code.digest not in self._children) and len(self._children) > MODELS_AT_ONCE:
            self._end(next(iter(self._children)))
        child = self._children.pop(code.digest, None)
        child = child or _Child(self._cores, self._folder, self._keeps_prints)
        self._children[code.digest], is_finished = child, False
        try:
            self.activity = label, time.monotonic()
            if is_new:
                child.send(code)
                self._receive(child, None)  # its imports are done
            child.send((calls, arguments))
            while not is_finished:
                self.activity = label, (started := time.monotonic())
                kind, items, failure, self.observed[code.digest] = self._receive(
                    child, self._timeout
                )
                is_finished = kind != "more"
                self.busy_seconds += (time.monotonic() - started) * bool(items)
                yield from items
        finally:
            self.activity = None
            if not is_finished:
                self._end(code.digest)
        if kind == "failure":
            raise ModelError(failure)

    def _receive(self, child: _Child, timeout: float | None) -> tuple[Any, ...]:
        deadline = time.monotonic() + (timeout or float("inf"))
        try:
            while not child.has_answered(min(_POLL_SECONDS, max(deadline - time.monotonic(), 0))):
                if child.process.poll() is not None:  # one of its own children keeps the pipe open
                    raise EOFError
                if time.monotonic() >= deadline:
                    reason = f"It took longer than the timeout of {timeout:g} s."
                    raise ModelError(child.interrupt(reason)._replace(time_limit=timeout))
                if reason := memory_problem(child.process.pid, self._memory, self._cores):
                    raise ModelError(child.interrupt(reason))
            return pickle.loads(child.pipe.recv_bytes())  # type: ignore[no-any-return]
        except (EOFError, OSError):
            raise _death(child) from None


class _Child:
    """The process, the pipe to it, and the files that take its output."""

    def __init__(self, cores: int, folder: str | None, keeps_prints: bool) -> None:
        self._stack = tempfile.TemporaryFile()  # noqa: SIM115  # Python writes it there in a crash
        self._output = tempfile.TemporaryFile() if keeps_prints else None  # noqa: SIM115
        if self._output:  # so that the writer starts again at 0 once the file has been emptied
            fcntl.fcntl(self._output, fcntl.F_SETFL, os.O_APPEND)
        self._janitor = Janitor("regpred-model-")
        scratch = str(self._janitor.folder)
        environment = os.environ | dict.fromkeys(_THREAD_LIMITS.split(), str(cores))
        environment |= {"PYTHONHASHSEED": "0", "JOBLIB_TEMP_FOLDER": scratch}
        environment.pop("OMP_THREAD_LIMIT", None)
        ours, theirs = socket.socketpair()
        numbers = theirs.fileno(), self._stack.fileno()
        path = [os.path.abspath(each) for each in sys.path]
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-u", "-c", _START, *map(str, numbers), scratch, *path],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                pass_fds=numbers,
                cwd=folder if folder and os.path.isdir(folder) else None,
                env=environment,
                start_new_session=True,
            )
        self._janitor.watch(self.process.pid)
        self.pipe = Connection(ours.detach())
        self._poller = select.poll()
        self._poller.register(self.pipe, select.POLLIN)

    def send(self, message: object) -> None:
        """Send a message. If the process has died, waiting for its answer says how."""
        with suppress(OSError):
            self.pipe.send_bytes(pickle.dumps(message, 5))

    def has_answered(self, seconds: float) -> bool:
        """Wait up to this long for a message, or for the pipe to close."""
        return bool(self._poller.poll(1000 * seconds))

    def read_prints(self) -> str:
        """Return what the process has printed since the last call. Long output keeps its end."""
        if not self._output or not (size := os.fstat(number := self._output.fileno()).st_size):
            return ""
        content = os.pread(number, _KEPT_PRINTS, max(size - _KEPT_PRINTS, 0))
        os.ftruncate(number, 0)
        return "[...]\n" * (size > _KEPT_PRINTS) + content.decode(errors="replace")

    def interrupt(self, reason: str) -> Failure:
        """Make the process write its stack and die, and return a failure with that stack."""
        self.process.send_signal(signal.SIGUSR1)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(2)
        return self.failure(reason)

    def failure(self, reason: str) -> Failure:
        """Make a failure with the stack that the process wrote last, innermost call first."""
        stack = os.pread(self._stack.fileno(), 2**16, 0).decode(errors="replace")
        return Failure(reason, users_line(_FRAME.findall(stack)), f"{reason}\n{stack}")

    def end(self) -> str:
        """End the process and its own children, and return what is left of its prints."""
        with suppress(psutil.Error, ProcessLookupError, PermissionError):
            if workers := psutil.Process(self.process.pid).children(recursive=True):
                # The tracker of joblib's and multiprocessing's semaphores outlives this, and
                # tidies.
                os.killpg(self.process.pid, signal.SIGTERM)
                deadline = time.monotonic() + 1
                while time.monotonic() < deadline and any(map(_is_alive, workers)):
                    time.sleep(0.01)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self._janitor.close()
        prints = self.read_prints()
        self.pipe.close()
        self._stack.close()
        if self._output:
            self._output.close()
        return prints


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _death(child: _Child) -> ModelError:
    try:
        status = child.process.wait(5)
    except subprocess.TimeoutExpired:
        return ModelError(child.failure("It closed the pipe to its worker."))
    if status >= 0:
        return ModelError(child.failure(f"It ended its process, with exit status {status}."))
    if crash := _CRASHES.get(signal.Signals(-status)):
        return ModelError(child.failure(f"It crashed its process with {crash}."))
    name = signal.Signals(-status).name
    hint = ", as the system does when memory runs out" if -status == signal.SIGKILL else ""
    return _KilledError(child.failure(f"Its process was killed with {name}{hint}."))
