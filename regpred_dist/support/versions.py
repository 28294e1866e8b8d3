"""The versions of the packages that may change a result."""

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata

from .. import __version__

RECORDED = (
    "ray",
    "bayesian-optimization",
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "statsforecast",
    "arch",
    "torch",
    "optuna",
)


@cache
def installed_versions() -> dict[str, str]:
    """Those of this package, of Python, and of each of `RECORDED` that is installed."""
    versions = {"regpred-dist": __version__, "python": platform.python_version()}
    for package in RECORDED:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
