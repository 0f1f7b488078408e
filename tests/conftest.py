import math
import signal

import pytest

from scipy_dc._frontend import interrupts

# A shell starts background jobs with Ctrl-C ignored, and Python then installs no handler.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def no_recent_ctrl_c(monkeypatch):
    """Else an interrupted solve would raise, for following that of another test."""
    monkeypatch.setattr(interrupts, "_latest", -math.inf)
