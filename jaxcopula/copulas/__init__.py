"""The copula interface, and the copulas that a matrix and a basis define."""
