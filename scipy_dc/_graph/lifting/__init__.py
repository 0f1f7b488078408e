"""Turns a problem with kinks into a smooth, sparse one with more variables.

Every step appends its variables and constraints, so the first ones keep their meaning.

| Module | Step |
|---|---|
| `one_tape` | Joins the objective and all constraints. |
| `presolve` | Substitutes a variable that only names the objective; drops what is fixed. |
| `roles` | Finds whether the rise of each kink can only hurt, only help, or do either. |
| `maxima` | Gives each maximum an epigraph variable, unless its rise can only help. |
| `norms` | Makes norms cones or smooth rows. |
| `vertex` | Replaces the kinks that help by one of their pieces. |
| `shortening` | Gives variables to long terms, whose derivatives would be dense. |
| `dense_lines` | Splits dense rows and columns. |
| `derivatives` | Evaluates the result for an engine. |
| `forces` | Evaluates a Lagrangian for the verdict. |

For a global proof the kinks that help are kept, by binary variables.

| Module | Step |
|---|---|
| `ranges` | Tightens the range of each variable and result. |
| `elementary` | Writes every smooth atom in the few that a global solver has. |
| `sizes` | Brings variables, results and rows near 1. |
| `binaries` | Gives each maximum a variable, and binaries if its rise may help. |
"""
