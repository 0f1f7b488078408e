"""Dolgopolik's codifferential descent, and its quadratic regularisation with an exact penalty."""
