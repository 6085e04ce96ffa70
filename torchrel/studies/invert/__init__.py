"""Component rates from known indices: the inverse problem of Niu et al. (2021)."""

from torchrel.studies.invert.study import invert

__all__ = ["invert"]
