"""Hour-by-hour risk in a storm (Liu 2010, chapters IV and V)."""

from torchrel.studies.storm.study import storm

__all__ = ["storm"]
