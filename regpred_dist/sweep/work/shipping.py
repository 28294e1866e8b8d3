"""Users' code, packed for workers that do not have its files."""

import sys
from contextlib import suppress
from types import ModuleType
from typing import Any

from ray import cloudpickle

from ...errors import InputError
from ...forecasters.own.identity import is_users


class Shipped:
    """A value with the user's own modules inside it. Installed libraries go by name.

    Where that cannot be packed or unpacked, all modules go by name, and a worker must have them.
    """

    def __init__(self, value: Any, name: str) -> None:
        self._forms: list[bytes] = []
        self._value: Any = None
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [
            module
            for key, module in list(sys.modules.items())
            if isinstance(module, ModuleType)
            and is_users(module)
            and getattr(module, "__name__", None) == key
            if key not in registered
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):
                self._forms.append(cloudpickle.dumps(value))
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        try:
            self._forms.append(cloudpickle.dumps(value))
        except Exception as error:
            if not self._forms:
                raise InputError(
                    f"{name} cannot be sent to a worker ({error}). Open files, locks and "
                    "connections inside the function, and not beside it."
                ) from None

    def __call__(self) -> Any:
        """The value. It is unpacked once."""
        for form in self._forms[:-1] if self._value is None else ():
            with suppress(Exception):
                self._value = cloudpickle.loads(form)
        if self._value is None:
            self._value = cloudpickle.loads(self._forms[-1])
        return self._value
