"""Benchmarks. Run them with ``python -m benchmarks --data DIR [name ...]``."""
