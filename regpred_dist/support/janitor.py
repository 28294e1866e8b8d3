"""Cleaning up after a process that is killed, which cannot do that itself."""

import subprocess

# A Ray worker kills its own children as it exits, so a grandchild does the work.
_SCRIPT = """
exec 3<&0
{
  read _ <&3 && exit
  if [ -n "$2" ]; then kill -s TERM -- "-$2"; sleep 1; kill -s KILL -- "-$2"; fi
  rm -rf -- "$1"
} &
wait
"""


class Janitor:
    """A small process that waits for this one to die, and then removes a temporary folder.

    If it is given a process group that this process has started, it ends that group first.
    """

    def __init__(self, folder: str, group: int | None = None) -> None:
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", _SCRIPT, "janitor", folder, str(group or "")],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def dismiss(self) -> None:
        """End the janitor, once the caller has cleaned up by itself."""
        if self._process.returncode is None:
            self._process.communicate(b"\n")
