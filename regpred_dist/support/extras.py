"""Optional dependencies."""

from importlib.util import find_spec

from ..errors import InputError


def install_hint(extra: str) -> str:
    """Return the command that installs an extra."""
    return f'in the regpred-dist folder, run `pip install ".[{extra}]"` or `scripts/setup {extra}`'


def require(module: str, *, extra: str, purpose: str) -> None:
    """Refuse, with the install command, unless `module` is there. It is not imported."""
    if find_spec(module) is None:
        raise InputError(f"{purpose} needs {module}: {install_hint(extra)}.")
