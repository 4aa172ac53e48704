"""Copulas of three or more columns that are built from pairs. `models.vine` estimates them."""
