"""A run's hold-out: the days that no sweep may hand to a model or score on."""

import numpy as np
import pandas as pd

from ...data.windows import from_start
from ...errors import InputError
from ...run_folder.issued import IssuedFiles
from ...run_folder.store import Store
from ...support.stamps import as_stamps, moment, shown, stamp


def sealed_from(store: Store, asked: str | None) -> str | None:
    """Return a run's first sealed day. Refuse to unseal any day, or to seal one that was scored."""
    if (run := store.manifest) is None or asked is None or asked == run.holdout:
        return run.holdout if run else asked
    zone = run.settings.windows.timezone
    if run.holdout and (asked > run.holdout or run.openings):
        fix = "Open the sealed days with `regpred holdout`."
        if run.openings:
            fix = "It has been opened, so a new seal needs a new study, in a folder of its own."
        raise InputError(
            f"{store.folder} is sealed from {shown(run.holdout, zone)}, and that cannot be moved "
            f"to {shown(asked, zone)}. {fix}"
        )
    if (last := _last_scored(store)) >= asked:
        raise InputError(
            f"{store.folder} has scored days up to {shown(last, zone)}, so a hold-out from "
            f"{shown(asked, zone)} has been seen already. Seal a later day."
        )
    return asked


def before_seal(series: pd.Series, seal: str | None) -> pd.Series:
    """Cut the sealed days off a series."""
    return series if seal is None else series[as_stamps(series.index) < np.datetime64(seal)]


def _last_scored(store: Store) -> str:
    """Return the last day that any window or issued forecast was scored on, dropped ones too."""
    assert store.manifest is not None
    spans, ends = store.manifest.settings.windows, [""]
    for pair, plan in store.manifest.data.items():
        if (whole := store.rates(pair)) is None or plan.former_cutoffs:
            ends.append(plan.last)
        elif plan.cutoffs:
            days = from_start(whole, spans).index
            row = int(days.searchsorted(moment(plan.cutoffs[-1], spans.timezone))) + spans.test
            ends.append(stamp(days[min(row, len(days) - 1)]))
    for pair, last in IssuedFiles(store.folder).last_days().items():
        if (known := store.rates(pair)) is not None:
            ends.append(min(stamp(last), stamp(known.index[-1])))
    return max(ends)
