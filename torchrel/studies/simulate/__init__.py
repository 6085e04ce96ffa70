"""Chronological simulation: the indices, their spread over the years, and logs."""

from torchrel.studies.simulate.study import simulate

__all__ = ["simulate"]
