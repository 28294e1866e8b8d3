"""Flags that several commands share."""

from typing import Annotated, Literal

from typer import Argument, Option

from .. import InputError

#: The groups of rarer flags in `--help`.
WINDOWS, TUNING, MODELS, RUNNING = "Windows", "Tuning", "Your own models", "Running"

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
        help="A file, URI or URL of series, ecb to download, or builtin. Repeatable. By default a "
        "run folder's own series, and else builtin.",
    ),
]
Pairs = Annotated[
    list[str] | None,
    Option("--pair", "--series", metavar="NAME", help="A series, such as EUR/USD. Repeatable."),
]
Known = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="Observations before each cutoff that a model sees.",
        rich_help_panel=WINDOWS,
    ),
]
Transform = Annotated[
    Literal["auto", "log", "none"] | None,
    Option(
        help="Whether built-in models work on logarithms. With none, 0 is always a value.",
        rich_help_panel=WINDOWS,
    ),
]
Season = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The rows in a season, or 1 for none. By default it is found from the data.",
        rich_help_panel=WINDOWS,
    ),
]
Evals = Annotated[
    int | None,
    Option(metavar="N", help="Evaluations for each layer or stage.", rich_help_panel=TUNING),
]
Layers = Annotated[
    int | None, Option(metavar="1|2", help="Layers to tune.", rich_help_panel=TUNING)
]
Seed = Annotated[
    int | None, Option(metavar="N", help="Seed of every random stream.", rich_help_panel=RUNNING)
]
Searcher = Annotated[
    str | None,
    Option(metavar="NAME", help="gp-ei, bayesopt, random or optuna.", rich_help_panel=TUNING),
]
Model = Annotated[
    str | None,
    Option(metavar="NAME", help="regpred (the default), or any --model of a sweep, your own too."),
]
Pool = Annotated[
    Literal["auto", "builtin", "data", "self", "none"] | None,
    Option(
        help="Tune once a year on a pool of series: the built-in currencies, all of --data, or "
        "each series itself. auto is builtin for a currency pair, and else self. With none, tune "
        "on a window's known days.",
        rich_help_panel=TUNING,
    ),
]
Timeout = Annotated[
    float | None,
    Option(
        metavar="SECONDS",
        help="The longest that one call of your model may take.",
        rich_help_panel=MODELS,
    ),
]
Regressors = Annotated[
    list[str] | None,
    Option(
        "--regressors",
        metavar="FILE",
        help="Columns for your Model: ds, the day of publication; perhaps unique_id; and one for "
        "each regressor. Repeatable.",
        rich_help_panel=MODELS,
    ),
]
KnownAhead = Annotated[
    list[str] | None,
    Option(
        "--known-ahead",
        metavar="FILE",
        help="Regressors known in advance, dated by the time that they are about. Repeatable.",
        rich_help_panel=MODELS,
    ),
]
Move = Annotated[
    str | None,
    Option(
        metavar="evidence|best|SHARE",
        help="How far a search's result leaves the starting values, toward its best trial.",
        rich_help_panel=TUNING,
    ),
]
Race = Annotated[
    bool | None,
    Option(
        "--race/--no-race",
        help="Drop a candidate that is behind after some origins.",
        rich_help_panel=TUNING,
    ),
]
Workers = Annotated[
    int | None,
    Option(metavar="N", help="Run on a local Ray with this many workers.", rich_help_panel=RUNNING),
]
Address = Annotated[
    str | None,
    Option(
        metavar="HOST:PORT", help="Run on this Ray cluster, or on auto.", rich_help_panel=RUNNING
    ),
]
Baseline = Annotated[
    str | None,
    Option(
        metavar="NAME", help="The model that the leaderboard compares with, such as longmemory."
    ),
]
Score = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="crps (the default), mae, mse, qlike, pinball:0.01, fz0:0.025, or FILE.py:NAME.",
    ),
]
AcceptJump = Annotated[
    bool,
    Option(
        "--accept-jump",
        help="A jump, a gap or a frozen value in newer data is real.",
        rich_help_panel=RUNNING,
    ),
]
Tables = Annotated[bool, Option("--tables", help="Print every table, and not one screen.")]
Backend = Annotated[
    Literal["auto", "cpu", "gpu"],
    Option(help="Where RegPred and Chronos run.", rich_help_panel=RUNNING),
]


def number_or_all(flag: str, given: str | None) -> int | Literal["all"] | None:
    """Read the value of a flag that takes a count or the word all."""
    if given is None:
        return None
    if given == "all":
        return "all"
    if not given.isdecimal() or int(given) < 1:
        raise InputError(f"{flag} takes a number from 1, or all, not {given!r}.")
    return int(given)
