"""BFGS on a function with kinks, for black boxes too large for a bundle. Only `auto` runs it."""
