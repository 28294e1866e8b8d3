"""The versions of the packages that may change a result."""

import platform
import sys
from collections.abc import Iterable, Mapping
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
    """Return the versions of this package, of Python, and of what is installed of `RECORDED`."""
    versions = {"regpred-dist": __version__, "python": platform.python_version()}
    for package in RECORDED:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def library_versions(modules: Iterable[str]) -> dict[str, str]:
    """Return the version of each installed library that these modules belong to.

    Ray is left out, since a model takes only the ranges of its space from it.
    """
    packages = {name.partition(".")[0] for name in modules} - sys.stdlib_module_names
    names = (x for package in packages - {"regpred_dist", "ray"} for x in _distributions(package))
    return {name: metadata.version(name) for name in sorted(names)}


def pickle_versions(modules: Iterable[str]) -> dict[str, str]:
    """Return what a pickle needs: Python's minor version, and that of each library in it."""
    return {"python": f"{sys.version_info.major}.{sys.version_info.minor}"} | library_versions(
        modules
    )


def other_versions(saved: Mapping[str, str]) -> str:
    """Say in words how this machine differs from `pickle_versions`. Return "" if it does not."""
    differences = []
    for name, version in saved.items():
        try:
            now = pickle_versions([])[name] if name == "python" else metadata.version(name)
        except metadata.PackageNotFoundError:
            now = "not installed"
        if now != version:
            differences.append(f"{name} {version} (here {now})")
    return ", ".join(differences)


@cache
def _distributions(package: str) -> list[str]:
    with suppress(metadata.PackageNotFoundError):
        return [package] if metadata.version(package) else []  # the usual case, and far quicker
    return _every_distribution().get(package, [])


_every_distribution = cache(metadata.packages_distributions)
