"""What the gauge costs on a board, beside its filter in floats."""

from hil.benchmark.measure import benchmark

__all__ = ["benchmark"]
