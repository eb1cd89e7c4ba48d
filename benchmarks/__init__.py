"""Measurements beside a peer. Run each from the project's root: `python -m benchmarks.NAME`."""
