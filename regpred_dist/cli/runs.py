"""`regpred report` and `regpred status`."""

from typing import TYPE_CHECKING

from . import options as o

if TYPE_CHECKING:
    from .. import Run


def result_text(run: "Run", *, tables: bool) -> str:
    """One screen, unless all `tables` are wanted or the run is the paper's, which has its own."""
    return str(run) if tables or run.settings.objective.loss == "paper" else run.brief()


def report(folder: o.RunFolder, tables: o.Tables = False) -> None:
    """Rebuild a run's tables and report.html, also while it is unfinished."""
    from .. import open_run

    run = open_run(folder)
    address = run.write_report(progress=True)
    print(f"{result_text(run, tables=tables)}\n\n{run.status()}.\nReport: {address}".lstrip())


def status(folder: o.RunFolder) -> None:
    """Show how many of a run's windows are done, failed and left."""
    from .. import open_run

    found = open_run(folder).status()
    state = "Running" if found.running else "Stopped" if found.left else "Finished"
    hint = " Run the sweep's command again to resume." if state == "Stopped" else ""
    print(f"{state}. {found}.{hint}")
