"""Minimal cut sets, and the bounds that they give."""

from torchrel.studies.cutsets.study import cutsets

__all__ = ["cutsets"]
