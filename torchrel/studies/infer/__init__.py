"""Component rates from logs of interruptions and outages."""

from torchrel.studies.infer.study import infer

__all__ = ["infer"]
