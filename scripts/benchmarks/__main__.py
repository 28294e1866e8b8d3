"""See scripts/bench."""

import logging
import os
import platform
import re
import sys
from importlib import import_module
from pathlib import Path

from llvmlite.binding import get_host_cpu_name

from regpred_dist import InputError

PARTS = [
    *("kernel", "functions", "families", "bayesopt", "layout", "host", "gpu", "spread"),
    *("driver", "lengths", "own_model", "chronos_loop", "mornings", "joint", "release"),
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    logging.getLogger("regpred_dist").setLevel(logging.ERROR)
    info = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    processor = f"{(models or [platform.processor()])[0]} ({get_host_cpu_name()})"
    print(f"{os.cpu_count()} cores, {processor}, Python {platform.python_version()}")
    try:
        for part in sys.argv[1:] or PARTS:
            print(f"\n== {part}", flush=True)
            import_module(f"benchmarks.{part}").main()
    except InputError as error:
        sys.exit(str(error))
