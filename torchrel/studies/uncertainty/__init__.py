"""What uncertain rates mean for the indices, after Zhao, Fan, Wang and Xie (2015)."""

from torchrel.studies.uncertainty.study import prior_model, uncertainty

__all__ = ["prior_model", "uncertainty"]
