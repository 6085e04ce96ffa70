"""Component rates from known indices: the inverse problem of Niu et al. (2021)."""
