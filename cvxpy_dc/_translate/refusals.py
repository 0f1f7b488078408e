"""The error for a part of a problem that cannot be taken."""

from typing import Any

import cvxpy as cp

_LONGEST_NAME = 200  # characters; CVXPY prints every entry of a constant


def named(part: Any) -> str:
    text = " ".join(str(getattr(part, "label", None) or part).split())
    return f"`{text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + '...'}`"


def refusal(part: Any, reason: str) -> cp.SolverError:
    return cp.SolverError(f"dcbundle cannot take {named(part)}: {reason}.")
