"""Copulas of three or more columns, built from pairs. docs/vines.md describes the method."""
