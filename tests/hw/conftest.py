import pytest

from astd_hw import instrument
from astd_hw.links import pairing


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    """Shortens the waits that only cost time when the instrument is in the same process."""
    monkeypatch.setattr(instrument, "FIRST_BACK_OFF", 0.01)
    monkeypatch.setattr(pairing, "HOLD", 0.01)
