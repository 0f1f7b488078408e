"""Coordinate descent on working sets, which `auto` takes for a fit with a separable penalty."""
