"""One Ctrl-C ends a solve. A second one soon after must also end the loop around it."""

import math
import time

_SOON = 3.0  # seconds: enough to see that the program goes on, and to press again
_latest = -math.inf  # when a solve last ended by Ctrl-C, on the clock of time.monotonic


def raise_if_repeated() -> None:
    """Call it when Ctrl-C has ended a solve."""
    global _latest
    previous, _latest = _latest, time.monotonic()
    if _latest - previous < _SOON:
        raise KeyboardInterrupt


def is_repeated(interrupt: KeyboardInterrupt, outer: BaseException | None) -> bool:
    """Whether it came while another was being handled. `outer` is the caller's own exception."""
    earlier = interrupt.__context__
    while earlier is not None and earlier is not outer:
        if isinstance(earlier, KeyboardInterrupt):
            return True
        earlier = earlier.__context__
    return False
