"""The factors on t that the bundle methods with and without nonlinear constraints share."""

GOOD = 0.5  # the share of its predicted decrease after which a step may grow
GROWTH = 3.0
HELD_BACK = 0.01  # t limits a step whose proximal term is this share of its predicted decrease
CORRECTED = 0.5  # of the predicted decrease, that may be left after a new cut
RETREAT = 0.3  # where a cut has not corrected the model
_REMOTE, _AFTER_REMOTE = 10.0, 0.8  # a cut whose error is so many decreases is of little use here
_SURVIVED = 10  # null steps, and one for each variable, that t must last


def after_null_steps(n: int) -> float:
    """A sound model may need n cuts, so t must survive that many."""
    return 1 - 1 / (_SURVIVED + n)


def after_poor_step(error: float, decrease: float, n: int) -> float:
    """For a trial at which f has risen, and whose cut has this linearisation error."""
    return _AFTER_REMOTE if error > _REMOTE * decrease else after_null_steps(n)
