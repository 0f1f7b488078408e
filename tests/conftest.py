import math

import pytest

from scipy_dc._frontend import interrupts


@pytest.fixture(autouse=True)
def no_recent_ctrl_c(monkeypatch):
    """Else an interrupted solve would raise, for following that of another test."""
    monkeypatch.setattr(interrupts, "_latest", -math.inf)
