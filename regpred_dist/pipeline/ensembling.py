"""Bringing the ensemble's results up to date from those of its members. No member runs again."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pyarrow import compute

from ..data.history import History
from ..errors import ForecastError, ScoreError
from ..forecasters.ensemble import Scored, mixed, weights_at
from ..forecasters.own.losses import Scorer
from ..model.types import Array
from ..run_folder.manifest import Manifest, SeriesPlan
from ..run_folder.rows import cutoffs_of, to_json
from ..run_folder.store import Store
from ..scoring.score import CRPS
from ..scoring.scores import WIDE_PROBABILITIES, pack_quantiles, score_days
from ..settings.names import ENSEMBLE
from ..support.stamps import as_stamps, stamps
from .options import Options
from .planning.entries import ENSEMBLE_KEY, ensemble_entry, has_ensemble, members_of
from .planning.inputs import stored_history
from .work.rows import results_part

log = logging.getLogger(__name__)

Row = dict[str, Any]
_REAL = ("ds", "y", "history_ds", "history")


def scored_windows(stores: Sequence[Store], names: Sequence[str]) -> Scored:
    """Read the members' scores on each window where all of them have one."""
    found = []
    for store in stores:
        for pair in sorted(store.manifest.data if store.manifest else ()):
            column = store.run.loss_column
            for cutoff, rows in sorted(_windows(store, pair, ["error", "ds", column]).items()):
                if all(name in rows and not rows[name]["error"] for name in names):
                    losses = [np.nanmean(rows[name][column]) for name in names]
                    found.append((pair, cutoff, rows[names[0]]["ds"][-1], losses))
    series, cutoffs, ends, all_losses = zip(*found, strict=True) if found else [()] * 4
    days = (as_stamps(np.array(each, "datetime64[m]")) for each in (cutoffs, ends))
    return Scored(np.array(series), *days, np.reshape(all_losses, (-1, len(names))))  # type: ignore[call-arg]


def weighing_windows(store: Store) -> Scored:
    """Read the windows that weigh the members today: the backtest's, and an opened hold-out's."""
    members, sealed = members_of(store.run.models), store.holdout()
    is_current = {entry.version for entry in members.values()} <= sealed.versions()
    names = [entry.names[0] for entry in members.values()]
    return scored_windows([store, sealed] if is_current else [store], names)


def update_ensemble(store: Store, options: Options, earlier: Sequence[Store] = ()) -> None:
    """Redo the ensemble's windows whose members or weights have changed, if the run has one.

    The windows of the `earlier` runs count toward the weights too, as a hold-out needs.
    """
    if not ((run := store.manifest) and has_ensemble(run.models)):
        return
    entry, members = ensemble_entry(run.models), members_of(run.models)
    names = [member.names[0] for member in members.values()]
    data = {pair: _with_span(plan, list(members)) for pair, plan in run.data.items()}
    tries = store.record_tries(
        [run.models[ENSEMBLE_KEY]] * (entry.code != run.models[ENSEMBLE_KEY].code)
    )
    changes = {"models": run.models | {ENSEMBLE_KEY: entry}, "data": data, "former_tries": tries}
    store.commit(run := run.model_copy(update=changes), {}, ())
    if lacking := [pair for pair, plan in data.items() if ENSEMBLE_KEY not in plan.models]:
        log.warning(
            "The ensemble has no window of %s, since not all of its members have run there.",
            ", ".join(lacking),
        )
    weights = _weights(scored_windows([*earlier, store], names), run)
    scorer = options.scorer(run.settings.score)
    for pair in data:
        _update_pair(store, pair, names, entry.code, weights[pair], scorer)


def _with_span(plan: SeriesPlan, members: list[str]) -> SeriesPlan:
    """Give the ensemble the cutoffs that all of its members have."""
    spans = {key: span for key, span in plan.models.items() if key != ENSEMBLE_KEY}
    if all(key in spans for key in members):
        firsts, lasts = zip(*(spans[key] for key in members), strict=True)
        spans |= {ENSEMBLE_KEY: (max(firsts), min(lasts))} if max(firsts) <= min(lasts) else {}
    return plan.model_copy(update={"models": spans})


def _weights(scored: Scored, run: Manifest) -> dict[str, dict[str, Array]]:
    """Return the weights by series and cutoff."""
    pairs_at, found = defaultdict(list), defaultdict[str, dict[str, Array]](dict)
    for pair, plan in run.data.items():
        first, last = plan.models.get(ENSEMBLE_KEY, ("", ""))
        for cutoff in (cutoff for cutoff in plan.cutoffs if first <= cutoff <= last):
            pairs_at[cutoff].append(pair)
    for cutoff, pairs in pairs_at.items():
        for pair, weights in weights_at(scored, np.datetime64(cutoff), pairs).items():
            found[pair][cutoff] = weights
    return found


def _update_pair(
    store: Store,
    pair: str,
    names: list[str],
    code: str,
    weights: Mapping[str, Array],
    scorer: Scorer,
) -> None:
    columns = ["key", "error", "seconds", "details", "mean", "median", "quantiles", *_REAL]
    windows, new, kept = _windows(store, pair, columns), [], set()
    series = None if scorer.score == CRPS else stored_history(store, pair)
    for cutoff, own in weights.items():
        if not set(names) <= (rows := windows.get(cutoff, {})).keys():
            continue
        members = [rows[name] for name in names]
        shares = dict(zip(names, own.tolist(), strict=True))
        details = to_json({"weights": shares, "members": [member["key"] for member in members]})
        error = next(_problems(names, members), None)
        about: Row = {"key": code, "details": details, "error": error}
        if about.items() <= {name: rows.get(ENSEMBLE, {}).get(name) for name in about}.items():
            kept.add(cutoff)
            continue
        about |= {"unique_id": pair, "cutoff": np.datetime64(cutoff), "model": ENSEMBLE}
        try:
            about |= {} if error else _scored(members, own, scorer, series, store.run)
        except (ForecastError, ScoreError) as failure:
            about["error"] = str(failure)
        new.append(about | {"retry": False})
    for name, part in store.results(pair, ["cutoff", "model"]).items():
        about_rows = zip(stamps(cutoffs_of(part)), part["model"].to_pylist(), strict=True)
        old = [
            at
            for at, (day, model) in enumerate(about_rows)
            if model == ENSEMBLE and day not in kept
        ]
        # Without a key they never come back, since making them again costs nothing.
        store.result_parts.take_out(pair, name, (), dict.fromkeys(old), store.results_aside)
    if content := results_part(new):
        store.result_parts.write(pair, content)


def _problems(names: list[str], members: list[Row]) -> Iterator[str]:
    for name, member in zip(names, members, strict=True):
        if member["error"]:
            yield f"Its member {name} failed on this window. Mend that model, or drop it."
        elif not len(member["quantiles"]):
            yield f"Its member {name} has no stored quantiles. Name it in a sweep, to redo it."


def _scored(
    members: list[Row], weights: Array, scorer: Scorer, series: History | None, run: Manifest
) -> Row:
    """Mix and score one window. The `series` is needed only for a score other than the CRPS."""
    forecast = mixed(weights, members)
    row, wide = {name: members[0][name] for name in _REAL}, forecast.quantiles(WIDE_PROBABILITIES)
    row |= score_days(row["y"], forecast.mean, wide) | {"quantiles": pack_quantiles(wide)}
    if series is not None:
        at = int(series.days.searchsorted(row["history_ds"][-1]))
        row["loss"] = scorer.at(series, run.settings.windows.first_row(at), at, forecast)
    return row | {"seconds": sum(member["seconds"] or 0 for member in members)}


def _windows(store: Store, pair: str, columns: list[str]) -> dict[str, dict[str, Row]]:
    """Read some columns of a series' results by cutoff and model, with each list as an array."""
    found: dict[str, dict[str, Row]] = defaultdict(dict)
    for part in store.results(pair, ["cutoff", "model", *columns]).values():
        cells = [_cells(part[name]) for name in ("model", *columns)]
        for cutoff, model, *row in zip(stamps(cutoffs_of(part)), *cells, strict=True):
            found[cutoff][model] = dict(zip(columns, row, strict=True))
    return found


def _cells(column: Any) -> list[Any]:
    if not hasattr(column.type, "value_type") or not len(column):
        return list(column.to_pylist())
    ends = compute.list_value_length(column).fill_null(0).to_numpy().cumsum()
    return list(np.split(compute.list_flatten(column).to_numpy(), ends[:-1]))
