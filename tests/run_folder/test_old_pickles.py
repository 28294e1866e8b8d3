"""Pickles of format 4 load. They are built here, since real ones hold for one version of Python."""

import pickle

from regpred_dist.forecasters.own.packing import Packed

OWN = "regpred_dist.forecasters.own"


def call(module, name, *arguments):
    """Write the opcodes that call a class of `OWN` with arguments that are opcodes too."""
    return f"c{OWN}.{module}\n{name}\n(".encode() + b"".join(arguments) + b"tR"


def plain(*values):
    return b"".join(pickle.dumps(value, 0).removesuffix(b".") for value in values)


def setup(settings, environment, script):
    """A named tuple is made by NEWOBJ, and not by a call."""
    fields = plain(settings, environment, (), script, ("an effect",))
    return call("process_settings", "Setup", fields)[:-1] + pickle.NEWOBJ


def load(opcodes):
    return Packed.stored(b"(" + opcodes + plain([]) + b"t.").load()


def test_a_saved_models_setup_keeps_its_settings_its_environment_and_its_file():
    script = "m", "m.py", b"X = 1"
    found = load(setup({"numpy": {"over": "raise"}}, {"DESK": "2"}, script))
    assert found.settings == {"numpy": {"over": "raise"}}
    assert found.environment == {"DESK": "2"}
    assert found.script == script
    assert found.files == {}


def test_a_load_once_function_inside_a_fit_can_be_called():
    forms = pickle.dumps((abs, [])), b"a second form"
    fields = plain(forms, (), "digest", (), ()), setup({}, {}, None), plain(False)
    loader = load(call("load_once", "Loader", plain(None), call("packing", "Packed", *fields)))
    assert loader(-3) == 3
