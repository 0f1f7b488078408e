"""A unit for each variable and row, and the problem restated in them."""
