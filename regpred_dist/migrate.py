"""Converts what earlier releases stored to today's format: presets, run folders and saved models.

No other module knows that those formats existed. This one works on plain dictionaries, and imports
none of today's schemas. It converts data, and keeps no behaviour: a model that would now give other
results gets a revision below today's, and the rest of the package deals with that.

| Format | Release | What it lacked |
|---|---|---|
| 1 | 0.1.0 | Parquet parts, keys, copies of the rates, and any entry for a model |
| 2 | 0.2.0 | Some columns of the parts, and whether a model is pooled |
| 3 | 0.3.0 | Stored quantiles, each model's own settings, and the list of former tries |
| 4 | 0.4.0 | Revisions, one history for each series, and one file format for all saved models |
"""

from __future__ import annotations

import copy
import hashlib
import io
import json
import logging
import pickle
import pkgutil
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .support.text import flattened, slug

if TYPE_CHECKING:
    from .storage.folder import Folder

log = logging.getLogger(__name__)

#: Of run folders and saved models.
FORMAT_VERSION = 5
Values = dict[str, Any]

#: The keys that only chose between an earlier release's behaviour and today's.
_RETIRED = ["search.adapter", "search.version", "windows.groups", "network.reversion"]
_RETIRED += ["pool.least_own_days", "pool.others", "pool.hold"]
_OWN = "regpred_dist.forecasters.own"
_PAIRS, _WINDOWS, _KNOWN_DAYS = ["EUR/USD", "EUR/GBP", "EUR/CNY"], 95, 2030
#: For each built-in model of format 1: its results, its place in tables, and its own settings.
_MODELS_1 = {
    "regpred": (["RegPred", "RegPred1"], 0, "search."),
    "randomwalk": (["RandomWalk"], 1, None),
    "arma": (["ARMA"], 4, "arima."),
    "arima": (["ARIMA"], 5, "arima."),
    "garch": (["GARCH"], 6, None),
    "lstm": (["LSTM"], 9, "lstm."),
    "autolstm": (["AutoLSTM"], 10, "lstm."),
}
#: Releases up to 0.4.0 kept no record. Their files are known by a name and a mark in the content.
_UNRECORDED = {
    r"risk\.csv": rb"\Alevel,at_risk,shortfall,at_risk_error,",
    r"exposures\.csv": rb"\Acurrency,amount,rate,date,value(,receipts,payments)?\n",
    r"contributions\.csv": rb"\Aby,name,level,at_risk,shortfall\n",
    r"hedges\.csv": rb"\Ahedged,share,level,at_risk,",
    r"replays\.csv": rb"\Acutoff,loss,at_risk_90,",
    r"stress\.csv": rb"\Astart,end,loss,mostly,without\n",
    r"budget\.csv": rb"\Acurrency,budget_rate,budget_value,value,chance_of_missing,",
    r"risk\.html": rb"<h1>What could these cash flows lose\?</h1>",
    r"forecasts\.(csv|parquet)": rb"RandomWalk-median",
}
#: These are known only beside such a forecasts.csv, since a user's files could have the same marks.
_BESIDE_FORECASTS = {
    r"paths\.parquet": rb"sample_id",
    r".*\.png": rb"Matplotlib",
    r".*\.model\.json": rb'"format_version"',
}


def is_old(values: Mapping[str, Any], shown: str) -> bool:
    """Say whether a file is of an earlier format. Refuse one that a later release wrote."""
    if (version := values["format_version"]) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{shown} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade regpred-dist."
        )
    return bool(version < FORMAT_VERSION)


def preset(stated: Mapping[str, Any], base: Mapping[str, Any]) -> Values:
    """Convert the retired keys that a preset states on top of its `base`, with a notice."""
    values = {name: dict(x) if isinstance(x, Mapping) else x for name, x in stated.items()}
    if notes := _retire(values, base.get("pool", {}).get("series", "none")):
        log.warning("Converted the preset's retired settings: %s.", "; ".join(notes))
    return values


def settings(stored: Mapping[str, Any], version: int) -> Values:
    """Convert whole settings. Where they have an earlier default's rules, they get today's."""
    values = copy.deepcopy(dict(stored))
    if version >= FORMAT_VERSION:
        return values
    windows, search, pool = values["windows"], values["search"], values.setdefault("pool", {})
    is_robust = bool(values["transform"].get("memory"))
    if is_robust and _predates_format_4(values):
        windows["least"] = windows.get("least") or 250 * (windows["known"] == _KNOWN_DAYS)
        pool["others"] = "builtin" if pool.get("tunables") else "self"
    search.setdefault("move", "hold")
    if is_robust and (search.get("version", 1), search["move"], pool.get("hold")) == (
        1,
        "hold",
        0.5,
    ):
        search |= {"move": "evidence", "race": True}
    _retire(values, "none")
    return values


def manifest(old: Values, folder: Folder) -> Values:
    """Convert the content of an earlier ``run.json``. Nothing is written."""
    version = old["format_version"]
    values = _manifest_of_format_1(old) if version == 1 else dict(old)
    run = values["settings"]
    values["models"] = {
        key: _entry(key, entry, run, version) for key, entry in values["models"].items()
    }
    if version <= 3:
        values["former_tries"] = _tries_set_aside(folder)
    return values | {"format_version": FORMAT_VERSION, "settings": settings(run, version)}


def loose_results(old: Values, folder: Folder) -> Iterator[tuple[str, list[Values], list[Values]]]:
    """Yield each series of format 1, with the rows of its results and of its searches.

    That format had a NumPy file for each cutoff and model. Each row names its `file`.
    """
    if old["format_version"] != 1:
        return
    files = [name for name in folder.sizes("windows", recursive=True) if name.endswith(".npz")]
    for pair in old["data"]:
        rows = {}
        for file in (name for name in files if name.startswith(f"windows/{slug(pair)}/")):
            if row := _row_of_format_1(old, folder, pair, file):
                slot = row["cutoff"], row["model"]
                if slot not in rows or not row.get("error"):
                    rows[slot] = row
        results = list(rows.values())
        yield pair, results, [row | {"key": row["search"]} for row in results if row["losses"]]


def second_copies(old: Values) -> dict[str, str]:
    """Return, by name, the files in which format 4 kept the rows that mornings had brought."""
    names = [*old["data"], *old.get("copies", ())] if old["format_version"] == 4 else []
    return {name: f"issued/rates/{slug(name)}.parquet" for name in names}


def unrecorded_outputs(folder: Folder) -> dict[str, bytes]:
    """Return the files in an ``--out`` that a release without a record of them wrote."""
    has_forecasts = b"RandomWalk-median" in (folder.read("forecasts.csv") or b"")
    marks = _UNRECORDED | (_BESIDE_FORECASTS if has_forecasts else {})
    return {
        name: content
        for name, size in folder.sizes().items()
        for pattern, mark in marks.items()
        if size and re.fullmatch(pattern, name)
        if re.search(mark, content := folder.read(name) or b"")
    }


def saved_model(old: Values) -> Values:
    """Convert an earlier file of `RegPred.save` or `Predictor.save`."""
    own = settings(old["settings"], version := old["format_version"])
    common = {"format_version": FORMAT_VERSION, "revision": 1, "settings": own}
    if "network" not in old:
        for series in old["series"].values():
            for each in series["parameters"].get("networks", ()):
                _retire(each["scaling"], "none")
        return old | common
    network = copy.deepcopy(old["network"])
    _retire(network["scaling"], "none")
    parameters = {"source": old.get("learned_from", "series"), "fallback": old["fallback"]}
    if own["pool"].get("series", "none") != "none" and own["transform"]["standardise"]:
        parameters["layers"] = network["layers"]
    else:
        parameters["networks"] = [network, network | {"layers": network["layers"][:1]}]
    if version == 1:
        _restore_spans(own)
    series = {"rates": old["rates"], "parameters": parameters, "tuned_on": old["tuned_on"]}
    return common | {"predictor": "regpred", "series": {old["unique_id"]: series}}


def unpickle(content: bytes) -> Any:
    """Load a stored fit or model. Those of format 4 name classes that have changed since."""
    return _Unpickler(io.BytesIO(content)).load()


def _retire(values: Values, inherited_pool: str) -> list[str]:
    """Take retired keys and values out of tables of settings, and describe each change."""
    tables = {name: table for name, table in values.items() if isinstance(table, dict)}
    search, pool, transform = (tables.get(name, {}) for name in ("search", "pool", "transform"))
    notes = []
    if transform.get("choice") == "positive":
        transform["choice"] = "auto"
        notes.append('transform.choice = "positive" is now "auto"')
    series = pool.get("series", inherited_pool)
    if pool.get("others") and series in ("auto", "builtin"):
        pool["series"] = "auto" if pool["others"] == "self" else "builtin"
        notes.append(f'pool.others is now pool.series = "{pool["series"]}"')
    if (search.get("move") or ("hold" if pool.get("hold") is not None else "")) == "hold":
        hold = pool.get("hold", 0.5) if series != "none" else 0
        move = round(1.0 - hold, 12) if isinstance(hold, int | float) else hold
        values["search"] = search | {"move": move}
        notes.append(f'the rule "hold" is now search.move = {move}')
    for name in _RETIRED:
        table, _, key = name.partition(".")
        if table in tables and key in values[table]:
            del values[table][key]
            if not any(key in note for note in notes):
                notes.append(f"{name} has no effect any more")
    return notes


def _predates_format_4(stored: Mapping[str, Any]) -> bool:
    """Say whether settings have rules from before format 4, which that format could carry on."""
    return bool(stored["search"].get("adapter", 1) == 1)


def _entry(key: str, old: Values, run: Values, version: int) -> Values:
    """Convert a model's entry. It keeps its version, and the hash that its keys start from."""
    entry, reads = dict(old), dict(old["settings"])
    if version <= 2 and entry["spaces"]:
        wants_pool = (
            reads.get("pool.tunables") if entry["is_users"] else run["transform"]["standardise"]
        )
        has_pool = run.get("pool", {}).get("series", "none") != "none"
        entry |= {"pooled": bool(wants_pool and has_pool), "online": not entry["is_users"]}
        reads = {"search.evals": run["search"]["evals"]} | reads
    own = entry.get("preset") or _with_own_settings(run, reads)
    described = json.dumps([entry["code"], reads, entry.get("regressors", [])], sort_keys=True)
    parts = key, entry["code"], json.dumps(dict(sorted(reads.items())), separators=(",", ":"))
    entry.pop("dated_pool", None)
    converted = settings(own, version)
    return entry | {
        "revision": 0 if _predates_format_4(own) else 1,
        "version": [entry["names"][0], _hash(described)[:12]],
        "identity": _hash("".join(f"{part}\0" for part in parts))[:24],
        "settings": {name: x for name, x in flattened(converted) if name in reads},
        "preset": converted,
    }


def _with_own_settings(run: Values, reads: Mapping[str, Any]) -> Values:
    """Return a run's settings with those few that a model of formats 1 to 3 had for itself."""
    own = copy.deepcopy(run)
    for name, value in reads.items():
        table, _, key = name.partition(".")
        if table in ("arima", "lstm") or name in ("search.evals", "pool.tunables", "fit.refit"):
            own.setdefault(table, {})[key] = value
    return own


def _tries_set_aside(folder: Folder) -> list[tuple[str, str]]:
    """Count a model's former versions by the most results that one window has set aside."""
    import pyarrow as pa
    from pyarrow import parquet

    columns, results = ["unique_id", "cutoff", "model", "key", "error"], set()
    for name in (n for n in folder.sizes("aside/results", recursive=True) if n.endswith("parquet")):
        try:
            table = parquet.ParquetFile(io.BytesIO(folder.read(name) or b"")).read(columns)
        except (pa.ArrowException, OSError):
            continue  # the store names a damaged part when it reads it
        results |= {tuple(row.values()) for row in table.to_pylist() if not row["error"]}
    most = Counter[str]()
    for (_, _, model), number in Counter(result[:3] for result in results).items():
        most[model] = max(most[model], number)
    models = sorted(most.keys() - {"RandomWalk", "RegPred1"})
    return [(model, f"earlier {number}") for model in models for number in range(most[model])]


def _manifest_of_format_1(old: Values) -> Values:
    """Give a manifest of format 1 the entries and the defaults of format 2."""
    run, data = old["settings"], {}
    for pair, plan in old["data"].items():
        cutoffs = plan["cutoffs"]  # in the preset's order, of which each model had the first few
        spans = {key: (min(cutoffs[:n]), max(cutoffs[:n])) for key, n in plan["models"].items()}
        data[pair] = plan | {"cutoffs": sorted(cutoffs), "anchor": cutoffs[0], "models": spans}
    models: dict[str, Values] = {}
    for key in dict.fromkeys(key for plan in data.values() for key in plan["models"]):
        names, rank, table = _MODELS_1.get(key, ([key], 1000, None))
        spaces = [_space_of_format_1(run, layer) for layer in (1, 2) if key == "regpred"]
        models[key] = {"names": names, "rank": rank, "is_users": key not in _MODELS_1, "code": ""}
        reads = {name: x for name, x in flattened(run) if table and name.startswith(table)}
        models[key] |= {"settings": reads, "spaces": spaces}
    defaults = {"pairs": run["pairs"], "count": run["windows"]["count"]}
    defaults["models"] = [key for key in run["models"] if key in _MODELS_1]
    # The default preset had these bounds, and a command that names no preset asks for what it did.
    if (run["layer1"]["a0"]["low"], run["layer1"]["rho"]["low"]) == (-0.0007, 0.02):
        defaults = {"pairs": _PAIRS, "models": ["regpred"], "count": _WINDOWS}
    return old | {"defaults": defaults, "models": models, "data": data}


def _space_of_format_1(run: Values, layer: int) -> Values:
    """Return the range of each of a layer's parameters, in the order of the stored trials."""
    given, names = run[f"layer{layer}"], ["a0", "n0", "sigma0"]
    if layer == 2:
        cells = [f"{row}{column}" for row in "123" for column in "123"]
        entries = {"a0": cells, "n0": list("123"), "sigma0": cells}
        names = [f"{name}_{entry}" for name in names for entry in entries[name]]
    names += ["eta_a", "eta_n", "eta_sigma", "phi", "rho", *given.keys() & {"sigma_level"}]
    bounds = {name: given.get(name) or given[name.rpartition("_")[0]] for name in names}
    return {name: {k: x for k, x in each.items() if k != "start"} for name, each in bounds.items()}


def _row_of_format_1(old: Values, folder: Folder, pair: str, file: str) -> Values | None:
    import numpy as np

    try:
        cutoff, model, *_ = file.rpartition("/")[2].split(".")
        with np.load(io.BytesIO(folder.read(file) or b""), allow_pickle=False) as members:
            arrays = dict(members)  # reading a member checks its CRC
        meta = json.loads(arrays.pop("meta").item())
    except Exception:  # damaged bytes fail in zipfile, NumPy and json in a dozen ways
        log.warning(
            "%s is damaged and counts as not done: the sweep's command redoes it.",
            folder.shown(file),
        )
        return None
    if "y" in arrays:
        arrays |= dict.fromkeys(("lo-99", "hi-99", "pit"), np.full(len(arrays["y"]), np.nan))
    layers = [layer for layer in (1, 2) if f"layer{layer}/loss" in arrays]
    trials = [
        [arrays[f"layer{layer}/{name}"] for name in _space_of_format_1(old["settings"], layer)]
        for layer in layers
    ]
    details = meta.pop("details")
    return {
        **arrays,
        **meta,
        "file": file,
        "unique_id": pair,
        "cutoff": cutoff,
        "model": model,
        "search": f"format 1, {cutoff}" if layers else None,
        "fallback": details.pop("fallback", None),
        "seconds": details.pop("seconds", None),
        "details": json.dumps(details),
        "versions": json.dumps(old["versions"]),
        "losses": [arrays[f"layer{layer}/loss"] for layer in layers],
        "trials": [np.column_stack(columns).ravel() for columns in trials],
        "used": [],
    }


def _restore_spans(own: Values) -> None:
    """Undo format 1's shrinking of a built-in preset's spans to the length of a short series."""
    share = own["windows"]["known"] / _KNOWN_DAYS
    for burn_in, horizon, stride in ((250, 100, 5), (1, 200, 1)):
        shrunk = {"burn_in": int(burn_in * share), "holdout": 0}
        shrunk |= {"horizon": max(1, int(horizon * share)), "stride": max(1, int(stride * share))}
        if share < 1 and shrunk.items() <= own["objective"].items():
            own["windows"]["known"] = _KNOWN_DAYS
            own["objective"] |= {"burn_in": burn_in, "horizon": horizon, "stride": stride}


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class _Setup:
    """Unpickles a `Setup` of format 4 as a `ProcessSetup`. Running its script does the rest."""

    def __new__(cls, settings: Any, environment: Any, errors: Any, script: Any, _: Any) -> Any:
        return pkgutil.resolve_name(f"{_OWN}.process_settings:ProcessSetup")(
            settings, environment, script
        )


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (f"{_OWN}.process_settings", "Setup"):
            return _Setup
        if (module, name) == (f"{_OWN}.packing", "Packed"):
            return lambda forms, *others: forms[0]  # a `load_once` function holds just the bytes
        return super().find_class(module, name)
