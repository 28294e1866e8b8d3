"""A run folder, opened for reading."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from ..data.reader import Data, as_tuple
from ..errors import InputError
from ..pipeline.ensembling import update_ensemble
from ..pipeline.planning.entries import ensemble_entry, has_ensemble
from ..pipeline.planning.sealing import as_day
from ..reporting.analysis import exports
from ..reporting.analysis.leaderboard import View
from ..reporting.analysis.reader import RunReader
from ..reporting.analysis.searches import SearchTables
from ..reporting.findings import Findings
from ..reporting.recap import FILE as RECAP
from ..reporting.recap import Recap, read_recap, stamp, write_recap
from ..reporting.report import gather, write_report
from ..reporting.text.notebook import preformatted
from ..run_folder.removal import drop_models, drop_set_aside, find_models
from ..run_folder.status import Status, read_status
from ..run_folder.store import Store
from ..settings.names import POOL
from ..settings.schema import Settings
from ..storage.folder import Folder
from ..storage.locations import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..distribution import Distribution
    from ..forecasters.registry import CustomModel
    from ..search.searchers import CustomSearcher
    from .predictor import Predictor


def open_run(location: Location) -> Run:
    """Open a run of this or an earlier release. It need not be finished, and is not changed.

    Args:
        location: A sweep's `out`: a path or a URI.

    Returns:
        The run.

    Examples:
        >>> from regpred_dist import run_sweep
        >>> run = run_sweep("runs/usd", pairs="EUR/USD", windows=2, models="ewma", progress=False)
        >>> open_run("runs/usd").status().left
        0
    """
    return Run(location)


class Run:
    """The results of a sweep, from `run_sweep` or `open_run`. Open it again for newer ones.

    Printing it gives every table, and a notebook shows `brief`.

    Args:
        location: A sweep's `out`: a path or a URI.

    Examples:
        >>> from regpred_dist import run_sweep
        >>> run = run_sweep("runs/usd", pairs="EUR/USD", windows=2, models="ewma", progress=False)
        >>> run.metrics().groupby("model")["crps"].count().to_dict()
        {'EWMA': 2, 'RandomWalk': 2}
    """

    def __init__(self, location: Location) -> None:
        self._location, self._folder = location, Folder(location)
        self._store = Store(self._folder)
        self._manifest = self._store.run
        self._found: Findings | None = None
        self._recap: Recap | None = None

    def __repr__(self) -> str:
        return f"Run({str(self._folder)!r})"

    def __str__(self) -> str:
        return self._recap.text if self._recap else self._findings().text()

    def _repr_html_(self) -> str:
        return preformatted(f"{self!r}: {self.status()}.\n\n{self.brief()}")

    @property
    def settings(self) -> Settings:
        """The resolved preset. It can be passed on as a `preset`."""
        return self._manifest.settings

    def status(self) -> Status:
        """Return how far the run has got, as of now.

        Returns:
            Windows `done`, `failed` and `left`, with `running`, `seconds_left`, the `failures` by
            model, and the unfinished `searches`.
        """
        return read_status(Store(self._folder))

    def brief(self) -> str:
        """Return the leaderboard and the main findings, as text that fits one screen.

        Returns:
            The leaderboard and its verdict, then the leaders on each series, as text.
        """
        return self._recap.brief if self._recap else self._findings().brief()

    def leaderboard(
        self,
        baseline: str | None = None,
        since: str | date | None = None,
        until: str | date | None = None,
    ) -> pd.DataFrame:
        """Rank the models, with verdicts that allow for everything that this folder has tried.

        Args:
            baseline: The model to compare with. By default the sweep's, or else the random walk.
            since: Count only the windows whose test days are all on or after this date.
            until: Count only the windows whose test days are all on or before this date.

        Returns:
            A row for each ``model``, best first. ``crps_ratio``, its interval and ``crps_p`` are of
            that model alone. ``crps_p_adjusted`` and the ``verdict`` allow for all ``tries``.
        """
        if (view := _view(baseline, since, until)) == View() and self._recap:
            return self._recap.leaderboard.copy()
        return self._findings().board_for(view).frame

    def open_holdout(
        self,
        models: str | Sequence[str] = (),
        custom_models: Mapping[str, CustomModel] | None = None,
        *,
        data: Data = None,
        regressors: Data = None,
        workers: int | None = None,
        address: str | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Test the chosen models on the sealed days. The folder records each opening for good.

        Args:
            models: The run's models by name, or as ``FILE.py:NAME``.
            custom_models: By name, the code of models that were not loaded from a file.
            data: Newer rates. By default, the latest that the run has.
            regressors: Newer values of the regressors.
            workers: If it is given, the windows run on a local Ray with this many workers.
            address: If it is given, the windows run on this Ray cluster.
            progress: Whether to show progress on standard error.

        Returns:
            The `leaderboard` of the sealed days, for every model that has seen them.
        """
        from ..pipeline.placement import Placement
        from ..workflows.holdout import open_holdout

        where = Placement.of("auto", workers, address, progress=progress)
        return open_holdout(self, as_tuple(models), custom_models or {}, data, regressors, where)

    def forecasts(self) -> pd.DataFrame:
        """Return every forecast beside the actual rate.

        Returns:
            ``unique_id, ds, cutoff, y``, then each model's mean and its 80, 95 and 99% bands.
        """
        models = self._manifest.names()
        tables = (exports.forecasts(data.results, models) for data in self._reader().pairs())
        return _frame(tables, exports.forecasts_schema(models))

    def issued(self) -> pd.DataFrame:
        """Return the forecasts that `regpred forecast --from` has issued. They never change.

        Returns:
            The columns of `forecasts`. ``y`` is empty until later rates have that day.
        """
        return self._reader().live.frame(self._manifest.names())

    def predictor(
        self,
        name: str,
        model: CustomModel | None = None,
        *,
        data: Data = None,
        regressors: Data = None,
        searcher: CustomSearcher | None = None,
    ) -> Predictor:
        """Return one of the run's models as an estimator, at the latest rates. Nothing is written.

        The predictor has the run's settings, and the parameters and the fit that the backtest's
        schedule has at that day. A stored fit is a pickle, so call this only on a run that you
        trust.

        Args:
            name: One of the run's models, or its ``FILE.py:NAME``.
            model: The model's code, unless it was loaded from a file or a module.
            data: Newer rates. By default, the latest that the run has.
            regressors: Newer values of the model's regressors.
            searcher: The sweep's own searcher, if it had one.

        Returns:
            A fitted `Predictor`, for the series that the model was backtested on.

        Raises:
            InputError: If the model's code has changed since the backtest.
        """
        from ..workflows.morning import predictor_from

        return predictor_from(self._opened(), name, model, data, regressors, searcher)

    def metrics(self) -> pd.DataFrame:
        """Return the scores of each window.

        Returns:
            One row for each pair, cutoff and model that gave a forecast.
        """
        tables = (exports.metrics(data.results) for data in self._reader().pairs())
        return _frame(tables, exports.METRICS).astype({"fallback": "string"})

    def failures(self) -> pd.DataFrame:
        """Return the windows on which a model gave no forecast.

        Returns:
            ``unique_id, cutoff, model, reason``.
        """
        schema = pa.schema([*list(exports.METRICS)[:3], ("error", pa.string())])
        tables = (data.results.failures.cast(schema) for data in self._reader().pairs())
        return _frame(tables, schema).rename(columns={"error": "reason"})

    def summary(self) -> pd.DataFrame:
        """Compare each model with the random walk, on each series.

        Returns:
            Means, deviations, ratios and p-values, by pair and model.
        """
        return (self._recap or self._findings()).summary.copy()

    def tuning(self) -> pd.DataFrame:
        """Compare each tuned model with itself at its starting values.

        Returns:
            A row for each ``model`` and ``unique_id``, and one with the id ``all``. ``crps_ratio``
            is tuned over untuned on the test days, with its ``crps_p`` and ``verdict``.
        """
        return self._findings().tuning.copy()

    def trials(self, model: str | None = None) -> pd.DataFrame:
        """Return every evaluation of every search.

        Args:
            model: Only this model's rows, and only its parameters' columns.

        Returns:
            ``unique_id, cutoff, model, layer, trial, loss, diverged``, the parameters by name, and
            how many ``origins`` it was scored on.
            `layer` is a `Tunable`'s stage. A search on many series has the id ``(pool)``.
        """
        reader, tables = self._reader(), self._search_tables(model)
        found = [tables.trials(data.results.pair, data.stages) for data in reader.pairs()]
        return _frame([*found, tables.trials(POOL, reader.pool_in_use()[0])], tables.trials_schema)

    def parameters(self, model: str | None = None) -> pd.DataFrame:
        """Return the parameters that each window was forecast with. They need not be any trial's.

        Args:
            model: Only this model's rows, and only its parameters' columns.

        Returns:
            ``unique_id, cutoff, model, layer``, the search's last day ``tuned_on``, then the
            parameters by name.
        """
        reader, tables = self._reader(), self._search_tables(model)
        found = (tables.parameters(d.results, d.stages + d.pool_stages) for d in reader.pairs())
        return _frame(found, tables.parameters_schema)

    def plot(self) -> Figure:
        """Draw each model's CRPS ratio to the random walk on each series, with its 95% interval.

        Returns:
            A Matplotlib figure, which a notebook displays.
        """
        from ..reporting.charts.forest import ratio_chart

        return ratio_chart(self._findings())

    def write_report(
        self,
        *,
        progress: bool = False,
        baseline: str | None = None,
        since: str | date | None = None,
        until: str | date | None = None,
    ) -> str:
        """Rebuild the tables and the report from the results.

        Args:
            progress: Whether a large run shows progress on standard error.
            baseline: The baseline of this report's leaderboard, as for `leaderboard`.
            since: The first day of that leaderboard's period.
            until: The last day of that period.

        Returns:
            The report's address.
        """
        view, self._recap = _view(baseline, since, until), None
        find_models(self._manifest, [baseline] if baseline else [])
        self._folder.delete(RECAP)
        self._found = write_report(
            self._reader(), self._folder, self.status(), view, progress=progress
        )
        return self._folder.shown("report.html")

    def drop(self, models: str | Sequence[str] = (), *, old: bool = False) -> int:
        """Delete results, and rebuild the tables and the report. Nothing else deletes any.

        Args:
            models: By name. Each leaves the run whole, with its searches and what was set aside.
            old: Delete only what was set aside: of these models, or with none named, everything.

        Returns:
            How many results were deleted, each being one model's on one window.
        """
        if not (models or old):
            raise InputError("Say what to drop: --model NAME, or --old for what was set aside.")
        keys = find_models(self._manifest, as_tuple(models))  # so that a refusal changes nothing
        if not old and has_ensemble(left := self._manifest.without(keys).models):
            ensemble_entry(left)
        with self._folder.locked():
            (store := Store(self._folder)).upgrade()
            manifest = store.run
            delete = drop_set_aside if old else drop_models
            deleted = delete(store, manifest, find_models(manifest, as_tuple(models)))
            update_ensemble(store)
            self._reopen()
            self._update_report(progress=False)
        return deleted

    def debug(
        self,
        name: str,
        model: CustomModel | None = None,
        *,
        pair: str | None = None,
        cutoff: str | None = None,
    ) -> Distribution:
        """Rerun one window in this process, so that a debugger works. Nothing is written.

        The model's own exception is raised, also that of the first candidate to fail in a search.

        Args:
            name: One of the run's models, or its ``FILE.py:NAME``.
            model: Its code as it is now, unless it was loaded from a file or a module.
            pair: By default that of the first window that failed, or else the run's first.
            cutoff: The window's last known day, or that of a pooled search. The same default.

        Returns:
            The forecast, if nothing fails.
        """
        from ..workflows.debugging import rerun_window

        return rerun_window(self._opened(), self._manifest, name, model, pair, cutoff).distribution

    def _update_report(self, *, progress: bool) -> None:
        """Rebuild the report unless it is current. The caller holds the folder's lock."""
        state = self._opened(), self._manifest, (status := self.status())
        self._recap = read_recap(self._folder, stamp(*state))
        if not self._recap:
            self._found = write_report(
                self._reader(), self._folder, status, View(), progress=progress
            )
            write_recap(self._folder, self._found, stamp(*state))

    def _reopen(self) -> None:
        self._store = Store(self._folder)
        self._manifest, self._found, self._recap = self._store.run, None, None

    def _search_tables(self, model: str | None) -> SearchTables:
        keys = find_models(self._manifest, [model]) if model else []
        return SearchTables(self._manifest, *(self._manifest.models[key] for key in keys))

    def _opened(self) -> Store:
        return self._store

    def _reader(self) -> RunReader:
        return RunReader(self._store)

    def _findings(self) -> Findings:
        self._found = self._found or gather(self._reader())
        return self._found


def _view(baseline: str | None, since: str | date | None, until: str | date | None) -> View:
    return View(baseline, as_day("--since", since), as_day("--until", until))


def _frame(tables: Iterable[pa.Table], schema: pa.Schema) -> pd.DataFrame:
    frame: pd.DataFrame = pa.concat_tables([schema.empty_table(), *tables]).to_pandas()
    return frame
