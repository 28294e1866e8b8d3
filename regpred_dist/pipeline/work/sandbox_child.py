"""The sandbox's own side: it takes calls from a pipe until that closes."""

import ctypes
import faulthandler
import os
import pickle
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection

from ...forecasters.own.calls import warm_up
from ...forecasters.own.packing import Packed
from ...forecasters.own.runner import failure_of

_PR_SET_PDEATHSIG = 1
_GATHER_SECONDS = 0.02  # a message costs as much as a quick model's call, so those go together


def serve(pipe_number: int, stack_number: int, parent: int) -> None:
    """Answer a request with its items, then "end" or "failure". New code is "ready" first."""
    _die_with(parent)
    for number in (pipe_number, stack_number):
        os.set_inheritable(number, False)
    faulthandler.enable(stack_number, all_threads=False)
    faulthandler.register(signal.SIGUSR1, stack_number, all_threads=True, chain=True)
    pipe = Connection(pipe_number)
    codes: dict[str, Packed] = {}
    sys.argv[1:] = []

    def reply(kind: str, items: list[object], failure: object = None) -> None:
        pipe.send_bytes(pickle.dumps((kind, items, failure), 5))

    while True:
        try:
            digest, code, calls, arguments = pickle.loads(pipe.recv_bytes())
        except EOFError:
            return
        if code is not None:
            warm_up(codes.setdefault(digest, code))
            reply("ready", [])
        items, sent = [], time.monotonic()
        try:
            for item in calls(codes[digest], *arguments):
                items.append(item)
                if time.monotonic() > sent + _GATHER_SECONDS:
                    reply("more", items)
                    items, sent = [], time.monotonic()
            reply("end", items)
        except BaseException as error:
            reply("failure", items, failure_of(error))


def _die_with(parent: int) -> None:
    """A model that hangs must not outlive a worker that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if sys.platform == "linux" and os.getppid() == parent:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    else:
        threading.Thread(target=watch, daemon=True).start()
