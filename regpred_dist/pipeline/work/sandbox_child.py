"""A model's own process: it takes calls from a pipe until that closes."""

import faulthandler
import logging
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from ...forecasters.own.calls import warm_up
from ...forecasters.own.load_once import UNDONE
from ...forecasters.own.packing import Packed
from ...forecasters.own.process_settings import ProcessSetup
from ...forecasters.own.reading import FileWatcher
from ...forecasters.own.runner import Observed, failure_of, set_up_for

_GATHER_SECONDS = 0.02  # a message costs as much as a quick model's call, so those go together


def serve(pipe_number: int, stack_number: int, scratch: str) -> None:
    """Take a model and say "ready". Then answer each request with items, and "end" or "failure"."""
    for number in (pipe_number, stack_number):
        os.set_inheritable(number, False)
    faulthandler.enable(stack_number, all_threads=False)
    faulthandler.register(signal.SIGUSR1, stack_number, all_threads=True, chain=True)
    pipe = Connection(pipe_number)
    sys.argv[1:] = []
    # The driver has run the model's file too, and has shown our warnings about it.
    logging.getLogger("regpred_dist").setLevel(logging.ERROR)
    with suppress(EOFError):
        code: Packed = pipe.recv()
        _write_files(code.setup, Path(scratch))
        watcher = FileWatcher(code.setup.script and os.path.dirname(code.setup.script[1]), scratch)

        def reply(kind: str, items: list[object], failure: object = None) -> None:
            seen = Observed(watcher.files(), sorted(UNDONE))
            pipe.send_bytes(pickle.dumps((kind, items, failure, seen), 5))

        with set_up_for(code):
            warm_up(code)
            reply("ready", [])
            while True:
                calls, arguments = pipe.recv()
                _answer(reply, calls(code, *arguments))


def _answer(reply: Callable[..., None], results: Iterator[object]) -> None:
    items, sent = [], time.monotonic()
    try:
        for item in results:
            items.append(item)
            if time.monotonic() > sent + _GATHER_SECONDS:
                reply("more", items)
                items, sent = [], time.monotonic()
        reply("end", items)
    except BaseException as error:
        reply("failure", items, failure_of(error))


def _write_files(setup: ProcessSetup, scratch: Path) -> None:
    """Make the user's files importable on a node that lacks them, also by child processes."""
    files = dict(setup.files)
    if setup.script and setup.script[0].isidentifier():
        name, path, source = setup.script
        runs_it = f"__file__ = {path!r}\nexec(compile({source!r}, __file__, 'exec'))\n"
        files[f"{name}.py"] = runs_it.encode()
    for name, content in files.items():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_bytes(content)
    sys.path.append(str(scratch))
