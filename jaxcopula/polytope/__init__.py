"""The Birkhoff polytope: the doubly stochastic matrices of one order."""

from jaxcopula.polytope.birkhoff import compose, decompose
from jaxcopula.polytope.fisher import log_fisher_determinant, log_reduced_determinant
from jaxcopula.polytope.geometry import (
    ball_probability,
    from_coordinates,
    helmert_basis,
    in_inscribed_ball,
    inscribed_radius,
    radius,
    to_coordinates,
    volume,
)

__all__ = [
    "ball_probability",
    "compose",
    "decompose",
    "from_coordinates",
    "helmert_basis",
    "in_inscribed_ball",
    "inscribed_radius",
    "log_fisher_determinant",
    "log_reduced_determinant",
    "radius",
    "to_coordinates",
    "volume",
]
