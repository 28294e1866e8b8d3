"""Loaded by every Python process that has this folder on its path.

It notes any attempt to reach or look up an address off loopback, and stops it before it is made.
"""

import os
import sys


def _note(text):
    with open(os.environ["TRIPWIRE_LOG"], "a") as log:
        log.write(text + "\n")


def _hook(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host and not str(host).startswith(("127.", "localhost", "::1")):
        _note(f"blocked {host}")
        raise OSError(f"{host} is not on loopback")


_note("watching " + " ".join(sys.orig_argv[1:3]))
sys.addaudithook(_hook)
