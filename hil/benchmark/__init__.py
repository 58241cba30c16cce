"""What the gauge costs on a board, beside the same gauge in floats."""

from hil.benchmark.measure import benchmark

__all__ = ["benchmark"]
