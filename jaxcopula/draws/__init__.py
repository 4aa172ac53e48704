"""The draws of a copula, and what is read off them on the unit square: measures, intervals, bands and diagnostics."""
