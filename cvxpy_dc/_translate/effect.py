"""What the rise of an expression can do to the objective or to a constraint."""

from enum import Flag, auto


class Effect(Flag):
    HURTS = auto()
    HELPS = auto()
    EITHER = HURTS | HELPS

    @property
    def opposite(self) -> "Effect":
        return self if self is Effect.EITHER else ~self
