"""A run folder, opened for reading."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Literal

import pandas as pd
import pyarrow as pa

from ..data.naming import normalise
from ..data.options import ReadOptions
from ..data.reader import Data, RateSource, as_tuple
from ..errors import ForecastError, InputError, choices_hint
from ..pipeline.ensembling import update_ensemble
from ..pipeline.options import Options
from ..pipeline.planning.entries import ENSEMBLE_KEY, ensemble_entry, has_ensemble
from ..reporting.analysis import comparison, exports
from ..reporting.analysis.leaderboard import recommended
from ..reporting.analysis.losses import View
from ..reporting.analysis.reader import RunReader
from ..reporting.analysis.searches import SearchTables
from ..reporting.report import Report
from ..reporting.text.notebook import preformatted
from ..run_folder.manifest import HOLDOUT, Manifest
from ..run_folder.removal import drop_models, drop_set_aside, find_models
from ..run_folder.status import Status, read_status
from ..run_folder.store import Store
from ..settings.names import POOL
from ..settings.schema import RunAddress, Settings
from ..simulators.backends import Backend
from ..storage.folder import Folder
from ..storage.locations import Location, join
from ..support.stamps import read_stamp, shown
from ..workflows.current_data import CurrentData
from ..workflows.debugging import debug_window
from ..workflows.holdout import open_holdout
from ..workflows.morning import Issuing, withdraw
from ..workflows.scores import is_runs_score, view_of, with_runs_score
from ..workflows.tested import load_tested
from .outlook import Outlook
from .predictor import Predictor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..distribution import Distribution
    from ..forecasters.registry import CustomModel, StudyScore
    from ..search.searchers import CustomSearcher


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
        self._reopen()

    def __repr__(self) -> str:
        return f"Run({str(self._folder)!r})"

    def __str__(self) -> str:
        return self._report.text(whole=True)

    def _repr_html_(self) -> str:
        return preformatted(f"{self!r}: {self.status()}.\n\n{self.brief()}")

    @property
    def settings(self) -> Settings:
        """The resolved preset. A new folder that takes it as its `preset` follows this run."""
        return self._manifest.settings.model_copy(update={"taken_from": RunAddress(self._address)})

    @property
    def report_address(self) -> str:
        """Where ``report.html`` is."""
        return self._folder.shown("report.html")

    def models(self) -> pd.DataFrame:
        """List the run's models.

        Returns:
            A row for each ``model``: its ``version``, whether it ``is_own``, the ``reference`` that
            it was loaded from, the ``regressors`` that it reads, and those that are
            ``known_ahead``.
        """
        rows = [
            (
                *x.version,
                x.is_users,
                x.reference,
                sorted({name for name, _ in x.regressors} - {*x.known_ahead}),
                x.known_ahead,
            )
            for x in self._manifest.entries()
        ]
        return pd.DataFrame(
            rows, columns=["model", "version", "is_own", "reference", "regressors", "known_ahead"]
        )

    def recommended(self) -> str | None:
        """Name the model to forecast with: one that luck alone is unlikely to have chosen.

        Returns:
            The best model that beats the baseline, or the only one that was tried. Otherwise the
            best built-in model, which may be the baseline itself. It is never one that is flagged
            or worse than the baseline, so there may be none.
        """
        return recommended(self.leaderboard(), self._manifest)

    def status(self) -> Status:
        """Return how far the run has got, as of now.

        Returns:
            Windows `done`, `failed` and `left`, with `running`, `seconds_left`, the `failures` by
            model, and the unfinished `searches`.
        """
        return read_status(Store(self._folder))

    def brief(self, part: Literal["all", "holdout", "live"] = "all") -> str:
        """Return the leaderboard and the main findings, as text that fits one screen.

        Args:
            part: Only what is said of the "holdout", or of the "live" record.

        Returns:
            The leaderboard and its verdict, then the leaders on each series, as text.
        """
        if part == "all":
            return self._report.text(whole=False)
        found = self._report.findings
        return found.holdout_text(whole=True) if part == "holdout" else found.live_text()

    def leaderboard(
        self,
        baseline: str | None = None,
        since: str | date | None = None,
        until: str | date | None = None,
        *,
        score: StudyScore | None = None,
        ahead: int | None = None,
    ) -> pd.DataFrame:
        """Rank the models, with verdicts that allow for everything that this folder has tried.

        Args:
            baseline: The model to compare with. By default the sweep's, or else the random walk.
            since: Count only the windows whose test days are all on or after this date.
            until: Count only the windows whose test days are all on or before this date.
            score: Rank by another score than the run's own. No model is run again.
            ahead: Rank on this step alone.

        Returns:
            A row for each ``model``, best first. ``crps_ratio``, its interval and ``crps_p`` are of
            that model alone. ``crps_p_adjusted`` and the ``verdict`` allow for all ``tries``.
            Another score's columns begin with its name. One that can be negative has
            ``NAME_difference``.
        """
        return self._report.leaderboard(self._view(baseline, since, until, score, ahead))

    def var_tests(self, level: float = 0.01, ahead: int | None = None) -> pd.DataFrame:
        """Test each model's value at risk and expected shortfall, allowing for overlapping windows.

        Args:
            level: The quantile's probability. One above 0.5 is of the upper tail.
            ahead: The step. By default the last.

        Returns:
            A row for each ``unique_id`` and ``model``: its ``breaches`` beside those ``expected``,
            ``kupiec_p``, Christoffersen's ``independence_p`` and joint ``christoffersen_p``, the
            Basel ``traffic_light``, and the ``shortfall_p`` of Du and Escanciano's test.
        """
        spans = self._manifest.settings.windows
        if not 0.0001 < level < 0.9999:
            raise InputError(f"A level is a probability such as 0.01 or 0.99, not {level!r}.")
        if (step := spans.test if ahead is None else ahead) not in range(1, spans.test + 1):
            raise InputError(f"ahead is a step from 1 to {spans.test}, not {ahead!r}.")
        every = map(self._reader().results, self._manifest.data)
        rows = [row for found in every for row in comparison.var_rows(found, spans, level, step)]
        return pd.DataFrame(rows, columns=comparison.VAR_COLUMNS)

    def joint_scores(self) -> pd.DataFrame:
        """Compare the models' forecasts of all series together, if the run has a `JointModel`.

        Returns:
            A row for each ``model``: its mean ``energy`` and ``variogram`` scores at the last step,
            each with its ratio to the baseline's and that ratio's p-value.
        """
        return self._report.findings.joint.copy()

    def open_holdout(
        self,
        models: str | Sequence[str] = (),
        custom_models: Mapping[str, CustomModel] | None = None,
        *,
        data: Data | RateSource = None,
        regressors: Data = None,
        workers: int | None = None,
        address: str | None = None,
        progress: bool = True,
        backend: Backend = "auto",
        timeout: float | None = None,
        score: StudyScore | None = None,
        accept_jump: bool = False,
        known_ahead: Data = None,
        reading: ReadOptions | None = None,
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
            backend: As for `run_sweep`.
            timeout: The seconds that one call of a user's model may take.
            score: The run's own score, if it was not loaded from a file. Any other is a view.
            accept_jump: As for `issue`.
            known_ahead: As for `issue`.
            reading: As for `issue`.

        Returns:
            The `leaderboard` of the sealed days, for every current model that has seen them.
        """
        options, names = Options.among(locals()), as_tuple(models)
        if score is not None and not is_runs_score(self._manifest, options.scorer("")):
            options = replace(options, score=None)
        open_holdout(self._folder, names, custom_models or {}, data, regressors, options)
        self._reopen()
        return self.holdout().leaderboard(score=score)

    def holdout(self) -> Run:
        """Return the results on the sealed days, once they have been opened.

        Returns:
            A run of its own.
        """
        if (inner := Store(self._folder.inside(HOLDOUT))).manifest is None:
            raise InputError(f"{self._folder} has no hold-out that has been opened.")
        return Run._of(join(self._location, HOLDOUT), Report(inner, self._manifest))

    def issue(
        self,
        model: str | None = None,
        data: Data | RateSource = None,
        *,
        custom_models: Mapping[str, CustomModel] | None = None,
        pairs: str | Sequence[str] = (),
        regressors: Data = None,
        horizon: int | None = None,
        out: Location | Outlook | None = None,
        members: Sequence[str] = (),
        accept_jump: bool = False,
        max_age: float | None = None,
        known_ahead: Data = None,
        reading: ReadOptions | None = None,
        redo: bool = False,
        searcher: CustomSearcher | None = None,
        backend: Backend = "auto",
        timeout: float | None = None,
        workers: int | None = None,
        address: str | None = None,
        progress: bool = False,
        score: StudyScore | None = None,
    ) -> pd.DataFrame:
        """Forecast as the backtest would, and keep that in the live record.

        This is what `regpred forecast --from` does.

        Args:
            model: One of the run's models, or its ``FILE.py:NAME``. By default the only one.
            data: Newer rates. By default, the latest that the run has.
            custom_models: By name, the code of models that were not loaded from a file.
            pairs: The series to forecast. By default all that the model was backtested on.
            regressors: Newer values of the model's regressors.
            horizon: Fewer steps than the run's to return. The record keeps them all.
            out: A folder for the files of `regpred forecast`, or an `Outlook` to add to.
            members: Where the files of the ensemble's members have moved to, as ``FILE.py:NAME``.
            accept_jump: Whether to take a jump, a gap or a frozen value in the data as real.
            max_age: Refuse a series whose last value is more than this many days old.
            known_ahead: Newer values of the regressors that are known in advance. The record keeps
                those that each forecast has used.
            reading: How to read files of regressors, where there is no `data`.
            redo: Whether to fit again if the stored fit is of other library versions.
            searcher: The sweep's own searcher, if it had one.
            backend: As for `run_sweep`.
            timeout: The seconds that one call of a user's model may take.
            workers: If it is given, the work runs on a local Ray with this many workers.
            address: If it is given, the work runs on this Ray cluster.
            progress: Whether to show progress on standard error.
            score: The run's own score, if it was not loaded from a file or that has moved.

        Returns:
            The forecasts, in the columns of `Predictor.predict`.

        Raises:
            InputError: If the data of every series is refused. Nothing is changed then.
            ForecastError: If a series has no forecast, after those of the others have been issued.
                An `Outlook` that is given as `out` gets the `outcomes` instead.
        """
        options, custom = Options.among(locals()), custom_models or {}
        outlook = out if isinstance(out, Outlook) else Outlook(out)
        with self._folder.locked():
            morning = Issuing(Store(self._folder), options, outlook.outcomes)
            spec, latest = morning.issue(model, custom, data, as_tuple(pairs), regressors, members)
            outlook.add(Predictor._of(lambda: spec, latest), horizon or spec.settings.windows.test)
            outlook.write()
            self._reopen()
            self._report.write(View(), progress=progress)
        if outlook.failures and outlook is not out:
            reasons = [f"No forecast for {pair}. {why}" for pair, why in outlook.failures.items()]
            raise ForecastError("\n".join(reasons))
        return outlook.frame()

    def withdraw(
        self,
        cutoff: str | date,
        models: str | Sequence[str] = (),
        *,
        pairs: str | Sequence[str] = (),
    ) -> int:
        """Mark a morning's forecasts as withdrawn. They are kept and counted, but no longer scored.

        Args:
            cutoff: The last time that those forecasts knew, or a day for all from that day.
            models: Only these models' forecasts.
            pairs: Only the forecasts of these series.

        Returns:
            How many forecasts were withdrawn, each being one model's of one series.
        """
        time = shown(read_stamp("--cutoff", cutoff, self._zone), self._zone)
        with self._folder.locked():
            number = withdraw(Store(self._folder), time, as_tuple(models), as_tuple(pairs))
            self._reopen()
            self._report.update(progress=False)
        return number

    def forecasts(self) -> pd.DataFrame:
        """Return every forecast beside the actual rate.

        Returns:
            ``unique_id, ds, cutoff, y``, then each model's mean and its 80, 95 and 99% bands.
        """
        models = self._manifest.names()
        tables = (exports.forecasts(data.results, models) for data in self._reader().pairs())
        return self._frame(tables, exports.forecasts_schema(models))

    def issued(self) -> pd.DataFrame:
        """Return the forecasts that `issue` and `regpred forecast --from` have issued.

        Returns:
            The columns of `forecasts`. ``y`` is empty until the history has that step. Once a
            forecast is ``withdrawn``, ``corrected`` or ``backdated``, such a column marks it.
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
        known_ahead: Data = None,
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
            known_ahead: As for `issue`.

        Returns:
            A fitted `Predictor`, for the series that the model was backtested on.

        Raises:
            InputError: If the model's code has changed since the backtest.
        """
        store = self._report.store
        spec = load_tested(store, name, model, Options(searcher=searcher, known_ahead=known_ahead))
        now = CurrentData(store, [spec], data, (), regressors).whole()
        latest = now.forecast(spec := now.specs[0])
        for pair, failure in latest.failures.items():
            raise ForecastError(f"No forecast for {pair}. {spec.error(failure)}")
        return Predictor._of(lambda: spec, latest)

    def metrics(self) -> pd.DataFrame:
        """Return the scores of each window.

        Returns:
            One row for each pair, cutoff and model that gave a forecast.
        """
        score = self._manifest.score
        tables = (exports.metrics(data.results, score) for data in self._reader().pairs())
        return self._frame(tables, exports.metrics_schema(score)).astype({"fallback": "string"})

    def failures(self) -> pd.DataFrame:
        """Return the windows on which a model gave no forecast.

        Returns:
            ``unique_id, cutoff, model, reason``.
        """
        schema = pa.schema([*list(exports.METRICS)[:3], ("error", pa.string())])
        tables = (data.results.failures.cast(schema) for data in self._reader().pairs())
        return self._frame(tables, schema).rename(columns={"error": "reason"})

    def summary(self) -> pd.DataFrame:
        """Compare each model with the random walk, on each series.

        Returns:
            Means, deviations, ratios and p-values, by pair and model.
        """
        return self._report.summary()

    def tuning(self) -> pd.DataFrame:
        """Compare each tuned model with itself at its starting values.

        Returns:
            A row for each ``model`` and ``unique_id``, and one with the id ``all``. ``crps_ratio``
            is tuned over untuned on the test days, with its ``crps_p`` and ``verdict``.
        """
        return self._report.findings.tuning.copy()

    def trials(self, model: str | None = None) -> pd.DataFrame:
        """Return every evaluation of every search.

        Args:
            model: Only this model's rows, and only its parameters' columns.

        Returns:
            ``unique_id, cutoff, model, layer, trial, loss, diverged``, the parameters by name, and
            how many ``origins`` it was scored on, and its ``epochs_run`` if its fit has epochs.
            `layer` is a `Tunable`'s stage. A search on many series has the id ``(pool)``.
        """
        reader, tables = self._reader(), self._search_tables(model)
        found = [tables.trials(data.results.pair, data.stages) for data in reader.pairs()]
        pooled = tables.trials(POOL, reader.pool_in_use()[0])
        return _used_columns(self._frame([*found, pooled], tables.trials_schema))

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
        return _used_columns(self._frame(found, tables.parameters_schema))

    def plot(
        self, model: str | None = None, series: str | None = None, cutoff: str | date | None = None
    ) -> Figure:
        """Draw one window's forecast beside what happened, or with no arguments, the whole run.

        The whole run is each model's ratio to the random walk on each series, with its interval.

        Args:
            model: By default the best one.
            series: By default the first.
            cutoff: The latest window up to this date is drawn. By default the last.

        Returns:
            A Matplotlib figure, which a notebook displays.
        """
        from ..reporting.charts.fan import window_chart
        from ..reporting.charts.forest import ratio_chart

        run = self._manifest
        if not (model or series or cutoff):
            return ratio_chart(self._report.findings)
        (key,) = find_models(run, [model or self.leaderboard()["model"].iloc[0]])
        pair = series or next(iter(run.data))
        if (pair := pair if pair in run.data else normalise(pair)) not in run.data:
            raise InputError(f"The run has no series {pair!r}. {choices_hint(pair, run.data)}")
        found = self._reader().results(pair)
        return window_chart(
            found,
            run.models[key].names[0],
            read_stamp("cutoff", cutoff, self._zone, to_end_of_day=True),
            self._zone,
        )

    def write_report(
        self,
        *,
        progress: bool = False,
        baseline: str | None = None,
        since: str | date | None = None,
        until: str | date | None = None,
        score: StudyScore | None = None,
        ahead: int | None = None,
    ) -> str:
        """Rebuild the tables and the report from the results.

        Args:
            progress: Whether a large run shows progress on standard error.
            baseline: The baseline of this report's leaderboard, as for `leaderboard`.
            since: The first day of that leaderboard's period.
            until: The last day of that period.
            score: Another score for that leaderboard.
            ahead: The one step that it ranks on.

        Returns:
            The report's address.
        """
        self._report.write(self._view(baseline, since, until, score, ahead), progress=progress)
        return self.report_address

    def drop(
        self,
        models: str | Sequence[str] = (),
        *,
        old: bool = False,
        score: StudyScore | None = None,
    ) -> int:
        """Delete results, and rebuild the tables and the report. Nothing else deletes any.

        Args:
            models: By name. Each leaves the run whole, with its searches and what was set aside.
            old: Delete only what was set aside: of these models, or with none named, everything.
            score: The run's own score, if it was not loaded from a file and an ensemble is left.

        Returns:
            How many results were deleted, each being one model's on one window.
        """
        if not (models or old):
            raise InputError("Say what to drop: --model NAME, or --old for what was set aside.")
        keys = find_models(self._manifest, as_tuple(models))  # so that a refusal changes nothing
        if not old and has_ensemble(left := self._manifest.without(keys).models):
            ensemble_entry(left)
        options = Options(score=score)
        if has_ensemble(self._manifest.without(() if old else keys).models):
            options = with_runs_score(self._report.store, options)
        with self._folder.locked():
            (store := Store(self._folder)).upgrade()
            manifest = store.run
            delete = drop_set_aside if old else drop_models
            deleted = delete(store, manifest, find_models(manifest, as_tuple(models)))
            sealed = Store(self._folder.inside(HOLDOUT))
            if not old and sealed.manifest and (seen := sealed.run.models.keys() & keys):
                # What is left of the hold-out's ensemble has a member that is gone.
                seen |= {ENSEMBLE_KEY} if has_ensemble(sealed.run.models) else set()
                drop_models(sealed, sealed.run, seen)
                Report(Store(sealed.folder)).update(progress=False)
            update_ensemble(store, options)
            self._reopen()
            self._report.update(progress=False)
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
        return debug_window(self._report.store, name, model, pair, cutoff)

    @classmethod
    def _of(cls, location: Location, report: Report) -> Run:
        run = cls.__new__(cls)
        run._location, run._folder, run._report = location, report.store.folder, report
        return run

    @property
    def _manifest(self) -> Manifest:
        return self._report.manifest

    def _reopen(self) -> None:
        self._report = Report(Store(self._folder))
        _ = self._manifest  # refuses a folder without a run

    def _search_tables(self, model: str | None) -> SearchTables:
        keys = find_models(self._manifest, [model]) if model else []
        return SearchTables(self._manifest, *(self._manifest.models[key] for key in keys))

    def _reader(self) -> RunReader:
        return self._report.reader()

    @property
    def _address(self) -> str:
        return str(self._folder.local_path("") or self._location)

    @property
    def _zone(self) -> str:
        return self._manifest.settings.windows.timezone

    def _view(
        self,
        baseline: str | None,
        since: str | date | None,
        until: str | date | None,
        score: StudyScore | None,
        ahead: int | None,
    ) -> View:
        last = read_stamp("--until", until, self._zone, to_end_of_day=True)
        view = View(baseline, read_stamp("--since", since, self._zone), last, ahead)
        return view_of(self._report.store, view, score)

    def _frame(self, tables: Iterable[pa.Table], schema: pa.Schema) -> pd.DataFrame:
        whole = pa.concat_tables([schema.empty_table(), *tables])
        frame: pd.DataFrame = whole.cast(exports.in_zone(schema, self._zone)).to_pandas()
        return frame


def _used_columns(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.dropna(axis=1, how="all") if len(frame) else frame
