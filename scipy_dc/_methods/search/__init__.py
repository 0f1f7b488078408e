"""Proposes starts, for a lower minimum or for a feasible point. It never descends."""
