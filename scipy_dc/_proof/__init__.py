"""Lower bounds for the option `certify`. Nothing here is imported without it.

| Module | Job |
|---|---|
| `statement` | Puts the problem on one tape, or refuses it. |
| `convex` | Proves it convex. |
| `relaxation` | States it for HiGHS or SCIP. |
| `findings` | The gap, and the words for it. |

`_frontend/certify.py` runs them around the solve.
"""
