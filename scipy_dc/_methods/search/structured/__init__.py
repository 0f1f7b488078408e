"""The searches of `mcd` and `qrmcd`, which see each kink and constraint of their model."""
