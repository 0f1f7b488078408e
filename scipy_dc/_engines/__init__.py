"""Thin adapters to the solvers of large problems and of global ones.

Each imports its library on first use. Multipliers follow the Lagrangian ``f + y.c``, so y is
positive at an upper limit. An adapter reports what its library said; the caller checks it.
"""
