import threading

from astd_agent.clock import Inbox
from astd_agent.sampling import sampler as sampling
from astd_hw.keys import Source
from astd_hw.protocols.file import File
from support.instruments import meter
from support.processes import wait_for


def test_a_driver_that_hangs_is_noticed_soon(monkeypatch, tmp_path):
    entered, released = threading.Event(), threading.Event()
    monkeypatch.setattr(File, "fetch", lambda *_: (entered.set(), released.wait(), b"5")[-1])
    monkeypatch.setattr(sampling, "_SLACK_SECONDS", 0)
    with meter(str(tmp_path), protocol="file", timeout="50ms") as sensor:
        sampler = sampling.ThreadedSampler(Inbox())
        assert not sampler.has_hung()
        sampler.submit(sampling.ReadTask(sensor.instrument, [Source()] * 500, 25, lambda _: None))
        entered.wait()
        wait_for(sampler.has_hung)
        released.set()
        wait_for(lambda: not sampler.has_hung())
        sampler.close([])
