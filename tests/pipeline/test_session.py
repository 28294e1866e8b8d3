"""Starting a local Ray that is too slow, with a stand-in for `ray.init`."""

from types import SimpleNamespace

import pytest

from regpred_dist import InputError
from regpred_dist.pipeline.on_ray import session

TIMED_OUT = Exception("The current node timed out during startup. This could happen because ...")
STARTED = SimpleNamespace(dashboard_url=None, address_info={"session_dir": "somewhere"})


@pytest.fixture
def start(monkeypatch, tmp_path):
    """Open a session, where each try ends as given."""

    def with_outcomes(*outcomes):
        left = iter(outcomes)

        def init(address, **options):
            if isinstance(outcome := next(left), Exception):
                raise outcome
            return outcome

        monkeypatch.setattr(session.ray, "init", init)
        with session.ray_session(None, 1, False, False, tmp_path / "ray.log") as opened:
            return opened

    return with_outcomes


def test_a_start_that_times_out_is_tried_again(start, caplog):
    assert start(TIMED_OUT, STARTED).logs.parts == ("somewhere", "logs")
    assert "Trying again" in caplog.text


def test_a_second_timeout_says_what_to_do(start):
    with pytest.raises(InputError, match="less busy"):
        start(TIMED_OUT, TIMED_OUT, STARTED)


def test_another_failure_is_not_blamed_on_a_busy_machine(start):
    with pytest.raises(OSError, match="path too long"):
        start(OSError("path too long"), STARTED)
