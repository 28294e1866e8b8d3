"""Every private name of Ray's that this package touches. Each is skipped if it has gone.

While any remains, pyproject.toml caps Ray at the minor version that the tests ran on.
"""

import inspect
import json
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module
from typing import Any

from .attributes import replaced


def _module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        return None


def loopback_only() -> AbstractContextManager[None]:
    """Make Ray listen on loopback only, even if the caller imported it before that was set.

    Without this, a local Ray also listens on the machine's own address, still behind its token.
    """
    return replaced(_module("ray._private.ray_constants"), "ENABLE_RAY_CLUSTER", False)


@contextmanager
def connecting(guard: Callable[[Any], Any]) -> Iterator[None]:
    """Make `ray.init` safe. `guard` decorates the step that Ctrl-C must not cut short."""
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
    """Make Ray read its token again, since it keeps the first one that it has read.

    Without this, a second local sweep in one process needs RAY_AUTH_TOKEN in the environment.
    """
    module = _module("ray._private.authentication_test_utils")
    if reset := getattr(module, "reset_auth_token_state", None):
        reset()


def set_process_title(title: str) -> None:
    """Set the title of this process, which the dashboard shows beside an actor's fixed label.

    Without this, the actor's log still says what it is doing.
    """
    if set_title := getattr(_module("ray._raylet"), "setproctitle", None):
        set_title(title)


def node_types() -> list[tuple[dict[str, float], int]] | None:
    """Return each kind of node that an autoscaler may add: its resources, and how many.

    A count of -1 means any number.

    There are none without an autoscaler. It is None if there is one that does not say, and so it is
    without this: a model that no node can take then waits, with a message.
    """
    state, store = _module("ray._private.state"), _module("ray.experimental.internal_kv")
    autoscaler = _module("ray.autoscaler.v2.sdk")
    try:
        config = state.state.get_cluster_config()
        if kinds := config and config.node_group_configs:
            return [(dict(kind.resources), kind.max_count) for kind in kinds]
        status = json.loads(store._internal_kv_get("__autoscaling_status") or "{}")
        kinds = list((status.get("autoscaler_report") or {}).get("active_nodes", ()))
        # The default autoscaler writes no such status. The nodes that it manages have an instance,
        # and most have a kind, but a head that was started by hand has none.
        address = _module("ray").get_runtime_context().gcs_address
        cluster = autoscaler.get_cluster_status(address)
        nodes = *cluster.active_nodes, *cluster.idle_nodes
        kinds += [node.instance_id or node.ray_node_type_name for node in nodes]
    except Exception:
        return None
    # Without an autoscaler, Ray's monitor makes each node a kind of its own.
    return [] if all(re.fullmatch(r"node_[0-9a-f]{56}", kind) for kind in kinds) else None


def trial_runner(wrapper: Any) -> Any:
    """Return Tune's own controller, of which a scheduler is given only a wrapper."""
    return vars(wrapper).get("_tune_controller", wrapper)


def keep_idle_actors(controller: Any, request: Any, more: int) -> None:
    """Change by `more` the number of idle actors with these resources that Tune keeps alive.

    Without this, a search that is spread would start its actors anew for every round.
    """
    if change := getattr(getattr(controller, "_actor_cache", None), "increase_max", None):
        change(request, more)


def spare_starting_actors(controller: Any, is_wanted: Callable[[], bool]) -> None:
    """Keep Tune from handing an idle actor a trial whose own actor is starting, while `is_wanted`.

    Tune would discard the starting actor. Without this, a search whose rounds are shorter than an
    actor's start never gets more workers than it has.
    """
    names = "_maybe_reuse_cached_actor", "_trial_to_actor", "_actor_manager", "_resetting_trials"
    if not all(hasattr(controller, name) for name in names):
        return
    reuse = controller._maybe_reuse_cached_actor

    def unless_starting(trial: Any) -> bool:
        actor = (
            None if trial in controller._resetting_trials else controller._trial_to_actor.get(trial)
        )
        is_starting = actor is not None and controller._actor_manager.is_actor_started(actor)
        return False if is_starting and is_wanted() else bool(reuse(trial))

    controller._maybe_reuse_cached_actor = unless_starting


def tune_run_variable(name: str) -> Any:
    """Read a variable of the running `tune.run`, or return None outside an experiment.

    Tune tells a searcher its `metric` and `mode` only if there is a `param_space`. Without this,
    `GPEISearcher` asks to be given them itself.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if (frame.f_globals.get("__name__"), frame.f_code.co_name) == ("ray.tune.tune", "run"):
            return frame.f_locals.get(name)
    return None


def is_placeholder(value: Any) -> bool:
    """Say whether Tune has put this in a `param_space`, in place of an object or a function."""
    is_pair = type(value) in (list, tuple) and len(value) == 2 and isinstance(value[0], str)
    return is_pair and value[0] in ("__ref_ph", "__fn_ph")


def behind_placeholder(value: Any) -> Any:
    """Return the user's object that a placeholder stands for, in dictionaries and lists too.

    Without this, `points_to_evaluate` cannot name an option that is an object.
    """
    if isinstance(value, dict):
        return {key: behind_placeholder(each) for key, each in value.items()}
    if not is_placeholder(value):
        is_sequence = type(value) in (list, tuple)
        return type(value)(map(behind_placeholder, value)) if is_sequence else value
    resolvers = (tune_run_variable("placeholder_resolvers") or {}).values()
    found = (r for at in resolvers for r in at if (r.TOKEN, r.hash) == ("__ref_ph", value[1]))
    return next((resolver.resolve() for resolver in found), value)


def first_points_of(searcher: object) -> list[Any]:
    """Return a Tune searcher's `points_to_evaluate`, also from inside a limiter or a repeater."""
    inner = getattr(searcher, "searcher", None)
    own = getattr(searcher, "_points_to_evaluate", None)
    return list(own or ([] if inner is None else first_points_of(inner)))
