"""A process for users' code alone, so that a crash, a hang or a leak there stops nothing else."""

from __future__ import annotations

import os
import pickle
import re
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

#: Each limits the threads of some library, if it is set before that library is loaded.
_THREAD_LIMITS = (
    "OMP_NUM_THREADS OMP_THREAD_LIMIT OPENBLAS_NUM_THREADS MKL_NUM_THREADS VECLIB_MAXIMUM_THREADS "
    "NUMBA_NUM_THREADS NUMEXPR_NUM_THREADS LOKY_MAX_CPU_COUNT POLARS_MAX_THREADS RAYON_NUM_THREADS "
    "TF_NUM_INTRAOP_THREADS"
)
_START = (
    "import sys; sys.path[:] = sys.argv[4:]; "
    f"from {__package__}.sandbox_child import serve; serve(*map(int, sys.argv[1:4]))"
)
_POLL_SECONDS = 0.2
_FULL_PERCENT = 92  # of the machine's memory; a little later, Ray would end the whole worker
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
    """Calls a user's code in a child process.

    Starts its process when it is first needed, and again after that has died.
    """

    def __init__(
        self,
        resources: Mapping[str, float],
        timeout: float | None = None,
        *,
        folder: str | None = None,
        keeps_prints: bool = False,
    ) -> None:
        """It works in `folder`, where that exists. Prints that it does not keep are passed on."""
        super().__init__()
        self._cores, self._memory = max(int(resources.get("CPU", 1)), 1), resources.get("memory")
        self._timeout, self._folder, self._keeps_prints = timeout, folder, keeps_prints
        self._child: _Child | None = None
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
        prints, self._prints = self._prints + (self._child.read_prints() if self._child else ""), ""
        return prints

    def close(self) -> None:
        """End the process, with any that it has started."""
        child, self._child = self._child, None
        if child:
            self._prints += child.end()

    def _run(
        self, label: str, code: Packed, calls: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> Iterator[Any]:
        if self._child is None:
            self._child = _Child(self._cores, self._folder, self._keeps_prints)
        child, is_finished = self._child, False
        try:
            self.activity = label, time.monotonic()
            is_new = code.digest not in child.has
            with suppress(OSError):  # if it has died, waiting says how
                child.send(code, calls, arguments)
            if is_new:
                self._receive(child, None)  # its imports are done
            while not is_finished:
                self.activity = label, (started := time.monotonic())
                kind, items, failure = self._receive(child, self._timeout)
                is_finished = kind != "more"
                self.busy_seconds += (time.monotonic() - started) * bool(items)
                yield from items
        finally:
            self.activity = None
            if not is_finished:
                self.close()
        if kind == "failure":
            raise ModelError(failure)

    def _receive(self, child: _Child, timeout: float | None) -> tuple[str, list[Any], Any]:
        deadline = time.monotonic() + (timeout or float("inf"))
        try:
            while not child.pipe.poll(min(_POLL_SECONDS, max(deadline - time.monotonic(), 0))):
                if child.process.poll() is not None:  # one of its own children keeps the pipe open
                    raise EOFError
                if time.monotonic() >= deadline:
                    reason = f"It took longer than the timeout of {timeout:g} s."
                    raise ModelError(child.interrupt(reason)._replace(time_limit=timeout))
                if reason := self._memory_problem(child):
                    raise ModelError(child.interrupt(reason))
            return pickle.loads(child.pipe.recv_bytes())  # type: ignore[no-any-return]
        except (EOFError, OSError):
            raise _death(child) from None

    def _memory_problem(self, child: _Child) -> str:
        with suppress(psutil.Error):
            used = psutil.Process(child.process.pid).memory_info().rss
            if self._memory and used > self._memory:
                return f"It ran out of memory: its resources have {self._memory / 1e9:g} GB."
            machine = psutil.virtual_memory()
            share = machine.total * min(self._cores / (os.cpu_count() or 1), 0.5)
            if not self._memory and machine.percent > _FULL_PERCENT and used > share:
                return "It ran out of memory. Say what it needs with resources={'memory': BYTES}."
        return ""


class _Child:
    """The process, the pipe to it, and the files that take its output."""

    def __init__(self, cores: int, folder: str | None, keeps_prints: bool) -> None:
        self._stack = tempfile.TemporaryFile()  # noqa: SIM115  # Python writes it there in a crash
        self._output = tempfile.TemporaryFile("ab+") if keeps_prints else None  # noqa: SIM115
        #: The digests of the code that it has been sent.
        self.has: set[str] = set()
        ours, theirs = socket.socketpair()
        numbers = theirs.fileno(), self._stack.fileno(), os.getpid()
        path = [os.path.abspath(each) for each in sys.path]
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-u", "-c", _START, *map(str, numbers), *path],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                pass_fds=numbers[:2],
                cwd=folder if folder and os.path.isdir(folder) else None,
                env=os.environ | dict.fromkeys(_THREAD_LIMITS.split(), str(cores)),
                start_new_session=True,
            )
        self.pipe = Connection(ours.detach())

    def send(self, code: Packed, calls: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        """The code itself goes only once."""
        new = None if code.digest in self.has else code
        self.has.add(code.digest)
        self.pipe.send_bytes(pickle.dumps((code.digest, new, calls, arguments), 5))

    def read_prints(self) -> str:
        """What it has printed since the last call. Of much, the end."""
        if not self._output or not (size := os.fstat(number := self._output.fileno()).st_size):
            return ""
        content = os.pread(number, _KEPT_PRINTS, max(size - _KEPT_PRINTS, 0))
        os.ftruncate(number, 0)
        return "[...]\n" * (size > _KEPT_PRINTS) + content.decode(errors="replace")

    def interrupt(self, reason: str) -> Failure:
        """Have it write where it is, and die."""
        self.process.send_signal(signal.SIGUSR1)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(2)
        return self.failure(reason)

    def failure(self, reason: str) -> Failure:
        """With the stack that it wrote last, innermost call first."""
        stack = os.pread(self._stack.fileno(), 2**16, 0).decode(errors="replace")
        return Failure(reason, users_line(_FRAME.findall(stack)), f"{reason}\n{stack}")

    def end(self) -> str:
        """Returns what is left of its prints."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        prints = self.read_prints()
        self.pipe.close()
        self._stack.close()
        if self._output:
            self._output.close()
        return prints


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
