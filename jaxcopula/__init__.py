"""Bayesian estimation of a bivariate copula on the Birkhoff polytope."""

__version__ = "0.1.0"
