"""Models by their key, as in `--model`, and by the names that their results carry."""

REGPRED, REGPRED1, RANDOM_WALK = "RegPred", "RegPred1", "RandomWalk"

BASELINES = {
    "randomwalk": RANDOM_WALK,
    "arma": "ARMA",
    "arima": "ARIMA",
    "garch": "GARCH",
    "lstm": "LSTM",
    "autolstm": "AutoLSTM",
}
MODELS = {"regpred": (REGPRED, REGPRED1), **{key: (name,) for key, name in BASELINES.items()}}


def result_names(key: str) -> tuple[str, ...]:
    """A user's own model goes by its key."""
    return MODELS.get(key, (key,))


def in_order(names: set[str]) -> list[str]:
    """The built-in models as tables list them, then users' own."""
    known = [name for each in MODELS.values() for name in each]
    return [name for name in known if name in names] + sorted(names - set(known))
