"""Giving up on a call that has no time limit of its own."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")


def within(seconds: float, function: Callable[[], Result]) -> Result:
    """Return the result of `function`, or `TimeoutError`.

    It runs in a thread of its own, which Ctrl-C does not cut short and which is left behind.
    """
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    (thread := threading.Thread(target=run, daemon=True)).start()
    thread.join(seconds)
    if not future.done():
        raise TimeoutError(f"timed out after {seconds:.0f} s")
    return future.result()
