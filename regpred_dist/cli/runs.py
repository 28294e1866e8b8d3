"""`regpred report` and `regpred status`."""

from . import options as o


def report(folder: o.RunFolder) -> None:
    """Rebuild a run's tables and report.html, also while it is unfinished."""
    from .. import open_run

    run = open_run(folder)
    address = run.write_report()
    print(f"{run}\n\n{run.status()}.\nReport: {address}".lstrip())


def status(folder: o.RunFolder) -> None:
    """Show how many of a run's windows are done, failed and left."""
    from .. import open_run

    found = open_run(folder).status()
    state = "Running" if found.running else "Stopped" if found.left else "Finished"
    hint = " Run the sweep's command again to resume." if state == "Stopped" else ""
    print(f"{state}. {found}.{hint}")
