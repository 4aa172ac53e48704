"""The copulas that the smooth prior draws: one or two parametric shapes, tilted by a smooth deviation."""
