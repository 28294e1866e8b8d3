import signal

from regpred_dist.pipeline.on_ray.signals import ctrl_c_held, handler_kept


def test_ctrl_c_waits_for_the_block_and_the_handler_is_put_back():
    seen, before = [], signal.getsignal(signal.SIGINT)
    with handler_kept(signal.SIGINT):
        signal.signal(signal.SIGINT, lambda *_: seen.append("signal"))
        with ctrl_c_held():
            signal.raise_signal(signal.SIGINT)
            seen.append("end")
    assert seen == ["end", "signal"]
    assert signal.getsignal(signal.SIGINT) == before
