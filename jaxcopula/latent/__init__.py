"""Models of the margins under which the cell counts are hidden. Each samples the counts given P."""
