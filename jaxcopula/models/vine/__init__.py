"""The estimation of a vine: its structure, which pairs are dependent, and their fits tree by tree."""
