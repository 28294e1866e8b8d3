"""The losses of searches that have not ended, so that they can go on after a kill."""

import json
import re
from collections.abc import Collection, Iterator

from ..storage.folder import Folder

AREA = "checkpoints"
_NAME = re.compile(rf"{AREA}/(?P<model>\w+)\.(?P<code>\w*)\.(?P<objective>[0-9a-f]{{24}})\.json")


class Checkpoints:
    """The saved losses of unfinished searches.

    ``checkpoints/MODEL.CODE.OBJECTIVE.json``. Once a search's row holds its losses, it goes.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._names: dict[str, str] | None = None

    def read(self, objectives: Collection[str]) -> Iterator[tuple[str, str]]:
        """Yield the objective and the JSON of each undamaged checkpoint for `objectives`."""
        for objective, name in self._listed().items():
            if objective in objectives and (content := self._folder.read(name)):
                try:
                    is_whole = json.loads(content).keys() == {"losses", "failures"}
                except (ValueError, AttributeError):
                    is_whole = False
                if is_whole:
                    yield objective, content.decode()

    def write(self, model: str, code: str, objective: str, content: str) -> None:
        """Replace a search's checkpoint. `model` and `code` are as in the manifest."""
        name = self._listed()[objective] = f"{AREA}/{model}.{code}.{objective}.json"
        self._folder.write(name, content, durable=True)

    def delete(self, objective: str) -> None:
        """Remove a search's checkpoint, if it is there."""
        if name := self._listed().pop(objective, None):
            self._folder.delete(name)

    def owners(self) -> dict[str, tuple[str, str]]:
        """Return the model and the code of each checkpoint, by its objective."""
        found = (_NAME.fullmatch(name) for name in self._listed().values())
        return {each["objective"]: (each["model"], each["code"]) for each in found if each}

    def _listed(self) -> dict[str, str]:
        if self._names is None:
            found = map(_NAME.fullmatch, self._folder.sizes(AREA, recursive=True))
            self._names = {each["objective"]: each[0] for each in found if each}
        return self._names
