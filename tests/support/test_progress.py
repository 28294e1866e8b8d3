from regpred_dist.support import progress


def test_the_time_left_does_not_count_start_up_once_for_every_item(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    meter = progress.Meter(1000, "windows", show=False)
    clock[0] = 50
    meter.advance()
    assert str(meter) == "1/1,000 windows, 50 s elapsed"
    clock[0] = 60
    meter.advance(499)
    assert str(meter).endswith("about 10 s left")
