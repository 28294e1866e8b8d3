"""What a running sweep tells the user of its models, and keeps of them in the run folder."""

import logging
import shlex
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping
from threading import Lock

from ...run_folder.manifest import ModelEntry
from ...run_folder.store import log_file
from ...settings.names import POOL
from ...storage.folder import Folder
from ...support.progress import Meter
from ...support.stamps import shown
from ...support.text import duration, printable, program
from ..work.outcomes import Incident, TaskResult
from .probation import TRIES

log = logging.getLogger(__name__)

_KEPT = 2**20  # characters of a model's prints in one sweep, and as many of its tracebacks
_LONGEST_LOG = 2**23  # bytes; beyond it, the oldest lines make room
#: A call is unusually long after this many seconds, and this many times its model's usual time.
_LONG_SECONDS, _LONG_FACTOR = 30, 10


class Messenger:
    """Shows models' failures and notices, each once, and writes their logs."""

    def __init__(
        self,
        entries: Mapping[str, ModelEntry],
        folder: Folder | None,
        meter: Meter,
        *,
        names_failures: bool = True,
    ) -> None:
        """Begin with empty logs. Without a `folder`, prints go to standard error.

        A command that says itself why a window failed turns off `names_failures`.
        """
        self._names_failures = names_failures
        self._entries, self._folder, self._meter = entries, folder, meter
        self._told: set[object] = set()
        self._unwritten: dict[str, str] = defaultdict(str)
        self._kept = Counter[tuple[str, str]]()
        self._writing = Lock()
        self._calls: dict[str, tuple[float, int]] = {}
        #: By model, for how many seconds a call had run when it was last called long.
        self._long: dict[str, float] = {}

    def add(self, done: TaskResult) -> None:
        """Take a task's notices, failures, prints and times."""
        for subject, notice in done.notices.items():
            self.say_once(subject, notice)
        for incident in done.incidents:
            is_window = incident.candidate is None
            if self._names_failures or not is_window:
                self.say_once((incident.model, is_window), self._describe(incident))
        if self._folder is None:
            sys.stderr.writelines(done.prints.values())
        for kind, logs in (("prints", done.prints), ("tracebacks", done.tracebacks)):
            for model, text in logs.items():
                if (room := _KEPT - self._kept[model, kind]) > 0:
                    self._kept[model, kind] += len(text)
                    cut = f"\n[More {kind} of this sweep are not kept.]\n\n" * (len(text) >= room)
                    self._unwritten[self._entries[model].names[0]] += text[:room] + cut
        for model, (seconds, calls) in done.calls.items():
            so_far = self._calls.get(name := self._entries[model].names[0], (0.0, 0))
            self._calls[name] = so_far[0] + seconds, so_far[1] + calls

    def say_once(self, subject: object, message: str) -> None:
        """Show a message, unless something was said on this subject before."""
        if subject not in self._told:
            self._told.add(subject)
            self._meter.say(log, message)

    def given_up(self, model: str) -> None:
        """Say that a model is not run any further."""
        self.say_once(
            (model, "given up"),
            f"{self._entries[model].names[0]} is given up: its first {TRIES} tries all failed in "
            "the same way, and the rest count as failed too. The other models go on. Mend it, and "
            "run the same command again.",
        )

    def check_call(self, label: str, seconds: float, where: str) -> None:
        """Say so if a call is taking unusually long, and again each time that has doubled."""
        name = label.split(" ")[0].rstrip(",")
        total, calls = self._calls.get(name, (0.0, 0))
        usual = total / calls if calls else 0.0
        if seconds > max(_LONG_SECONDS, _LONG_FACTOR * usual, 2 * self._long.get(name, 0)):
            self._long[name] = seconds
            compared = f", where a call usually takes {usual:.2g} s" if calls else ""
            self._meter.say(
                log,
                f"One call of {printable(label)} has run for {duration(seconds)} on {where}"
                f"{compared}. If it hangs, stop the sweep and run it again with --timeout SECONDS.",
            )

    def take_logs(self) -> dict[str, str]:
        """Return the models' prints that have not been written yet, by model name."""
        logs, self._unwritten = self._unwritten, defaultdict(str)
        return logs

    def write_logs(self, logs: Mapping[str, str]) -> None:
        """Append to the models' logs. An object store cannot append, so each file is replaced."""
        assert self._folder
        with self._writing:
            for name, text in logs.items():
                before = self._folder.read(file := log_file(name)) or b""
                self._folder.write(file, (before + text.encode(errors="replace"))[-_LONGEST_LOG:])

    def _describe(self, incident: Incident) -> str:
        entry, failure = self._entries[incident.model], incident.failure
        name = entry.names[0]
        where = f"{incident.owner} {shown(incident.cutoff, entry.preset.windows.timezone)}"
        lines = [f"{name} failed on {where}. {printable(failure.reason)}"]
        if incident.candidate is not None:
            lines = [
                f"{name} failed with {printable(incident.candidate)} in a search on {where}, so "
                f"that candidate ranks last. {printable(failure.reason)}"
            ]
        if failure.is_final:
            return lines[0]
        lines += [f"  At {failure.where}"] if failure.where else []
        if self._folder is None:
            return "\n".join(lines)
        lines.append(f"  Traceback and prints: {self._folder.shown(log_file(name))}")
        if entry.is_users:
            lines.append(f"  To rerun it where a debugger works: {self._debug_command(incident)}")
        return "\n".join(lines)

    def _debug_command(self, incident: Incident) -> str:
        entry, folder = self._entries[incident.model], str(self._folder)
        name, pair = entry.names[0], None if incident.owner == POOL else incident.owner
        cutoff = shown(incident.cutoff, entry.preset.windows.timezone)  # as `debug` reads it
        if entry.reference is None:
            where = f"pair={pair!r}, " * bool(pair) + f"cutoff={cutoff!r}"
            return f"open_run({folder!r}).debug({name!r}, MODEL, {where})"
        words = [program(), "debug", folder, "--model", name]
        return shlex.join([*words, *(["--pair", pair] if pair else []), "--cutoff", cutoff])
