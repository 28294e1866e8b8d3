"""Every private name of Ray's that this package touches. Each is skipped if it has gone.

While any remains, pyproject.toml caps Ray at the minor version that the tests ran on.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module
from typing import Any

from ...support.attributes import replaced


def _module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        return None


def loopback_only() -> AbstractContextManager[None]:
    """Ray reads RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER when it is imported, perhaps by the caller.

    Without this, a local Ray also listens on the machine's own address, still behind its token.
    """
    return replaced(_module("ray._private.ray_constants"), "ENABLE_RAY_CLUSTER", False)


@contextmanager
def connecting(guard: Callable[[Any], Any]) -> Iterator[None]:
    """For the length of `ray.init`. `guard` decorates the step that Ctrl-C must not cut short."""
    constants, worker = _module("ray._private.ray_constants"), _module("ray._private.worker")
    with ExitStack() as stack:
        # Under `uv run`, Ray would upload the working folder and start each worker through uv. It
        # reads the variable on import too. Without this, set it to 0 before starting Python.
        stack.enter_context(replaced(constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        # A driver that is interrupted half way through connecting crashes on its way out. Without
        # this, a Ctrl-C in that second may print a traceback.
        if connect := getattr(worker, "connect", None):
            stack.enter_context(replaced(worker, "connect", guard(connect)))
        yield


def reread_token() -> None:
    """Ray keeps the first token that it reads.

    Without this, a second local sweep in one process needs RAY_AUTH_TOKEN in the environment.
    """
    module = _module("ray._private.authentication_test_utils")
    if reset := getattr(module, "reset_auth_token_state", None):
        reset()


def set_process_title(title: str) -> None:
    """An actor's label is fixed when it starts, but the dashboard also shows its process's title.

    Without this, the actor's log still says what it is doing.
    """
    if set_title := getattr(_module("ray._raylet"), "setproctitle", None):
        set_title(title)
