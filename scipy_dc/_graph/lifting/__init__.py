"""Turns a problem with kinks into a smooth, sparse one with more variables.

Every step appends its variables and constraints, so the first ones keep their meaning.

| Module | Step |
|---|---|
| `presolve` | Substitutes a variable that only names the objective; drops what is fixed. |
| `roles` | Finds whether the rise of each kink can only hurt, only help, or do either. |
| `maxima` | Gives each maximum an epigraph variable, unless its rise can only help. |
| `norms` | Makes norms cones or smooth rows. |
| `vertex` | Replaces the kinks that help by one of their pieces. |
| `shortening` | Gives variables to long terms, whose derivatives would be dense. |
| `dense_lines` | Splits dense rows and columns. |
| `derivatives` | Evaluates the result for an engine. |
| `forces` | Evaluates a Lagrangian for the verdict. |
"""
