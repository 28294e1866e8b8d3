"""See scripts/bench."""

import logging
import os
import platform
import sys
from importlib import import_module

from llvmlite.binding import get_host_cpu_name

from regpred_dist import InputError

PARTS = ["kernel", "window", "quality", "sweep", "scaling", "driver"]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {*PARTS, "gpu"}:
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}, gpu.")
    logging.getLogger("regpred_dist").setLevel(logging.ERROR)
    print(f"{os.cpu_count()} cores, {get_host_cpu_name()}, Python {platform.python_version()}")
    try:
        for part in sys.argv[1:] or PARTS:
            print(f"\n== {part}", flush=True)
            import_module(f"benchmarks.{part}").main()
    except InputError as error:
        sys.exit(str(error))
