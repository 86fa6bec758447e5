"""Computation time against horizon: Table 3 of Masaki et al. (2019) again, with baselines."""
