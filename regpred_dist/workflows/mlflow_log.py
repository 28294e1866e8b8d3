"""Logging a sweep to MLflow: one run for each candidate, and one that sums up the folder."""

import logging
import math
import os
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..forecasters.checks import describe_error
from ..storage.folder import Folder
from ..storage.locations import redact
from ..support.extras import require
from ..support.text import flattened

log = logging.getLogger(__name__)

_SUMMARY_TAG, _FOLDER_TAG = "regpred.summary", "regpred.folder"
_SUMMARY_FILES = ("leaderboard.csv", "report.html")


class MLflowLog:
    """A Tune callback that logs to the experiment that is named as the run folder is.

    Ray's own `MLflowLoggerCallback` works too, through `callbacks=`. This one writes each trial in
    one batch, and leaves MLflow's global state alone.
    """

    def __init__(self, uri: str, experiment: str, address: str) -> None:
        #: Folders with one last name share an experiment, and this tag tells their runs apart.
        self._tags = {_FOLDER_TAG: address}
        require("mlflow", extra="mlflow", purpose="Logging to MLflow")
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        os.environ.setdefault("MLFLOW_ALLOW_FILE_STORE", "true")
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
        os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
        os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
        from mlflow import MlflowClient

        try:
            self._client = MlflowClient(uri)
            found = self._client.get_experiment_by_name(experiment)
            self._experiment = (
                found.experiment_id if found else self._client.create_experiment(experiment)
            )
        except Exception as error:
            reason = describe_error(error).replace(uri, redact(uri)).rstrip(".")
            raise InputError(
                f"MLflow cannot use {redact(uri)}: {reason}. Give a tracking URI such as "
                "sqlite:///mlflow.db or http://HOST:5000."
            ) from None
        if found and found.lifecycle_stage != "active":
            raise InputError(
                f"MLflow's experiment {experiment} has been deleted. Restore it, remove it for "
                "good with `mlflow gc`, or choose an --out with another name."
            )

    def __getattr__(self, event: str) -> Any:
        """Ignore the events of Tune's callbacks that have no method here."""
        if event != "setup" and not event.startswith("on_"):
            raise AttributeError(event)
        return lambda **_: None

    def on_trial_complete(self, trial: Any, **_: Any) -> None:
        """Log a candidate as a finished run."""
        run = self._client.create_run(
            self._experiment, tags=self._tags, run_name=str(trial)
        ).info.run_id
        metrics = {name: trial.last_result[name] for name in ("loss", "origins")}
        self._log(run, metrics, dict(flattened(trial.config, mark="/")))
        for epoch, loss in trial.curve:
            self._client.log_metric(run, "loss_by_epoch", loss, step=epoch)
        self._client.set_terminated(run, "FAILED" if trial.last_result["diverged"] else "FINISHED")

    def summarise(self, leaderboard: pd.DataFrame, folder: Folder) -> None:
        """Replace the folder's summary run, or warn. MLflow cannot take a metric out of a run."""
        try:
            found = self._client.search_runs([self._experiment], f"tags.`{_SUMMARY_TAG}` = 'yes'")
            tags = self._tags | {_SUMMARY_TAG: "yes"}
            summary = self._client.create_run(
                self._experiment, tags=tags, run_name="summary"
            ).info.run_id
            rows = leaderboard.to_dict("records")
            metrics = {
                f"{r['model']}/{name}": r[name] for r in rows for name in leaderboard.columns[1:6]
            }
            self._log(summary, metrics, {})
            with tempfile.TemporaryDirectory() as scratch:
                for name in _SUMMARY_FILES:
                    Path(scratch, name).write_bytes(folder.read(name) or b"")
                self._client.log_artifacts(summary, scratch)
            self._client.set_terminated(summary)
            for earlier in (x for x in found if self._tags.items() <= x.data.tags.items()):
                self._client.delete_run(earlier.info.run_id)
        except Exception as error:
            log.warning("MLflow did not take the summary: %s", describe_error(error))

    def _log(self, run: str, metrics: dict[str, float], parameters: dict[str, Any]) -> None:
        from mlflow.entities import Metric, Param

        now = int(time.time() * 1000)
        self._client.log_batch(
            run,
            [Metric(_key(name), x, now, 0) for name, x in metrics.items() if math.isfinite(x)],
            [Param(_key(name), str(value)) for name, value in parameters.items()],
        )


def _key(name: str) -> str:
    """Replace the characters that MLflow refuses in a name."""
    return re.sub(r"[^\w./ -]", "_", name)
