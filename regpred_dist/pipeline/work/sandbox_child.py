"""A model's own process: it takes calls from a pipe until that closes."""

import faulthandler
import os
import pickle
import signal
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from multiprocessing.connection import Connection
from pathlib import Path

from ...forecasters.own.calls import warm_up
from ...forecasters.own.packing import Packed
from ...forecasters.own.runner import failure_of

_GATHER_SECONDS = 0.02  # a message costs as much as a quick model's call, so those go together


def serve(pipe_number: int, stack_number: int, scratch: str) -> None:
    """Answer each request with its items, then "end" or "failure".

    The first gets "ready" before.
    """
    for number in (pipe_number, stack_number):
        os.set_inheritable(number, False)
    faulthandler.enable(stack_number, all_threads=False)
    faulthandler.register(signal.SIGUSR1, stack_number, all_threads=True, chain=True)
    pipe, code = Connection(pipe_number), None
    sys.argv[1:] = []

    def reply(kind: str, items: list[object], failure: object = None) -> None:
        pipe.send_bytes(pickle.dumps((kind, items, failure), 5))

    while True:
        try:
            new, calls, arguments = pickle.loads(pipe.recv_bytes())
        except EOFError:
            return
        if new is not None:
            _set_up(code := new, Path(scratch))
            reply("ready", [])
        items, sent = [], time.monotonic()
        try:
            for item in calls(code, *arguments):
                items.append(item)
                if time.monotonic() > sent + _GATHER_SECONDS:
                    reply("more", items)
                    items, sent = [], time.monotonic()
            reply("end", items)
        except BaseException as error:
            reply("failure", items, failure_of(error))


def _set_up(code: Packed, scratch: Path) -> None:
    """Make the model's file importable for the processes that it starts, and run its settings."""
    os.environ.update(code.setup.environment)
    if script := code.setup.script:
        name, path, source = script
        runs_it = f"__file__ = {path!r}\nexec(compile({source!r}, __file__, 'exec'))\n"
        if name.isidentifier():
            (scratch / f"{name}.py").write_text(runs_it, "utf-8")
            sys.path.append(str(scratch))
        if code.setup.effects:
            # The driver has shown its prints. On another node it may fail for a missing data file.
            with (
                suppress(Exception, SystemExit),
                open(os.devnull, "w") as nowhere,
                redirect_stdout(nowhere),
                redirect_stderr(nowhere),
                chdir(os.getcwd()),
                code.fresh(),
            ):
                exec(runs_it, {"__name__": name, "__package__": name.rpartition(".")[0]})
    warm_up(code)
