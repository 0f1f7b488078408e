"""Solvers for nonsmooth difference-of-convex problems."""
