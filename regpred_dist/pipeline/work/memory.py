"""How much memory a model uses, and how much the machine or its container has."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

_FULL = 0.92  # of the memory; a little later, Ray would end the whole worker
#: For each version of cgroups: its folder, the files of the limit and of the use, and the name of
#: the cache that the system would give back.
_CGROUPS = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def memory_problem(process: int, allowed: float | None, cores: int) -> str:
    """Say in words why a model must be stopped for its memory. Return "" if it need not be."""
    total, in_use = machine_memory()
    if not allowed and in_use < _FULL * total:
        return ""
    used = _used_by(process)
    if allowed:
        is_over = used > allowed
        return f"It ran out of memory: its resources have {allowed / 1e9:g} GB." * is_over
    is_over = used > total * min(cores / (os.cpu_count() or 1), 0.5)
    return "It ran out of memory. Say what it needs with resources={'memory': BYTES}." * is_over


def machine_memory(cgroups: Path = Path("/sys/fs/cgroup")) -> tuple[int, int]:
    """Return the bytes that there are and those in use: a container's, if that has a limit."""
    machine = psutil.virtual_memory()
    for name, limit_file, use_file, cache in _CGROUPS:
        folder = cgroups / name
        with suppress(OSError, ValueError, KeyError):
            if (limit := int((folder / limit_file).read_text())) < machine.total:
                lines = (folder / "memory.stat").read_text().splitlines()
                spare = dict(line.split() for line in lines)[cache]
                return limit, int((folder / use_file).read_text()) - int(spare)
    return machine.total, machine.total - machine.available


def _used_by(process: int) -> int:
    """Return the bytes that a process and its children use. Shared memory counts once."""
    used = 0
    with suppress(psutil.Error):
        used = (parent := psutil.Process(process)).memory_info().rss
        for child in parent.children(recursive=True):
            with suppress(psutil.Error):
                used += child.memory_full_info().uss
    return used
