"""Cleaning up after a process that is killed, which cannot do that itself."""

import secrets
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

# A Ray worker kills its own children as it exits, so a grandchild does the work. It says that it is
# ready, and then reads lines. A number is a process group, and an empty line dismisses it. The
# folder is removed twice, since a process that is still dying may write to it again.
_SCRIPT = """
exec 3<&0
{
  echo; group=
  while read line <&3; do [ -n "$line" ] || exit; group=$line; done
  if [ -n "$group" ]; then kill -s TERM -- "-$group"; sleep 1; kill -s KILL -- "-$group"; fi
  rm -rf -- "$1"; sleep 3; rm -rf -- "$1"
} &
wait
"""


class Janitor:
    """A temporary folder, and a small process that removes it if this process dies first.

    The folder is made only once the janitor is waiting, so no moment of death can leave it behind.
    """

    def __init__(self, prefix: str) -> None:
        self.folder = Path(tempfile.gettempdir(), prefix + secrets.token_hex(4))
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", _SCRIPT, "janitor", self.folder],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert self._process.stdout
        if not self._process.stdout.readline():
            raise OSError("The process that cleans up temporary files could not be started.")
        self.folder.mkdir(0o700)

    def watch(self, group: int) -> None:
        """Have the janitor also end a process group, before it removes the folder."""
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.write(b"%d\n" % group)

    def close(self) -> None:
        """Remove the folder, and end the janitor."""
        shutil.rmtree(self.folder, ignore_errors=True)
        if self._process.returncode is None:
            self._process.communicate(b"\n")
