"""What a fit shows of itself: its summary, its plots, its export to ArviZ and its saved file."""
