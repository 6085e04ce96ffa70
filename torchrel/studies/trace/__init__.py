"""Unreliability tracing: how much of the variance of shedding each source of risk accounts for."""

from torchrel.studies.trace.study import trace

__all__ = ["trace"]
