"""Flags that several commands share."""

from typing import Annotated, Literal

from typer import Argument, Option

from ..errors import InputError

RunFolder = Annotated[str, Argument(metavar="DIR", help="A sweep's --out: a folder or a URI.")]
Out = Annotated[str, Option("--out", metavar="DIR", help="Folder or URI to write to.")]
Preset = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE", help="robust (the default), calibrated, paper, quick, or a TOML file."
    ),
]
Data = Annotated[
    list[str] | None,
    Option(
        "--data",
        metavar="FILE",
        help="A file, URI or URL of rates; ecb to download; builtin (the default). Repeatable.",
    ),
]
Pairs = Annotated[
    list[str] | None,
    Option("--pair", "--series", metavar="NAME", help="A series, such as EUR/USD. Repeatable."),
]
Known = Annotated[
    str | None, Option(metavar="N|all", help="Observations before each cutoff that a model sees.")
]
Transform = Annotated[
    Literal["auto", "log", "none"] | None,
    Option(help="Whether built-in models work on logarithms. With none, 0 is always a value."),
]
Evals = Annotated[int | None, Option(metavar="N", help="Evaluations for each layer or stage.")]
Layers = Annotated[int | None, Option(metavar="1|2", help="Layers to tune.")]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of every random stream.")]
Searcher = Annotated[str | None, Option(metavar="NAME", help="gp-ei, bayesopt, random or optuna.")]
Model = Annotated[
    str | None,
    Option(metavar="NAME", help="regpred (the default), or any --model of a sweep, your own too."),
]
Pool = Annotated[
    Literal["builtin", "data", "self", "none"] | None,
    Option(
        help="Tune once a year on a pool of series: the built-in currencies, all of --data, or "
        "each series itself. With none, tune in every window."
    ),
]
Timeout = Annotated[
    float | None,
    Option(metavar="SECONDS", help="The longest that one call of your model may take."),
]
Regressors = Annotated[
    list[str] | None,
    Option(
        "--regressors",
        metavar="FILE",
        help="Columns for your Model: ds, the day of publication; perhaps unique_id; and one for "
        "each regressor. Repeatable.",
    ),
]
Move = Annotated[
    str | None,
    Option(
        metavar="evidence|best|SHARE",
        help="How far a search's result leaves the starting values, toward its best trial.",
    ),
]
Race = Annotated[
    bool | None,
    Option("--race/--no-race", help="Drop a candidate that is behind after some origins."),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Run on a local Ray with this many workers.")
]
Address = Annotated[
    str | None, Option(metavar="HOST:PORT", help="Run on this Ray cluster, or on auto.")
]
Baseline = Annotated[
    str | None,
    Option(
        metavar="NAME", help="The model that the leaderboard compares with, such as longmemory."
    ),
]
Tables = Annotated[bool, Option("--tables", help="Print every table, and not one screen.")]
Backend = Annotated[Literal["auto", "cpu", "gpu"], Option(help="Where to simulate.")]


def number_or_all(flag: str, given: str | None) -> int | Literal["all"] | None:
    """Read the value of a flag that takes a count or the word all."""
    if given is None:
        return None
    if given == "all":
        return "all"
    if not given.isdecimal() or int(given) < 1:
        raise InputError(f"{flag} takes a number from 1, or all, not {given!r}.")
    return int(given)
