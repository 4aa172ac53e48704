"""Extreme-value margins: the `tails` argument, the values that each is fitted to, its sampler and its draws."""
