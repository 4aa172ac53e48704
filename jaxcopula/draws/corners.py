"""Warnings for questions that lie nearer to a corner than a fit's basis can see."""

import numpy as np

from jaxcopula.checks import ModelWarning, warn
from jaxcopula.copulas.bases import Hats
from jaxcopula.draws.copula_draws import CopulaDraws


def check_points(draws: CopulaDraws, u: np.ndarray, v: np.ndarray, *, every: bool = False) -> None:
    """Warn if any point, or `every` one, is inside a corner cell. On an edge of the square, all copulas agree."""
    from_u, from_v = np.minimum(u, 1 - u), np.minimum(v, 1 - v)
    off_edge = np.minimum(from_u, from_v) > 0
    inside = np.maximum(from_u, from_v)[off_edge] < draws.corner * (1 - 1e-9)
    if inside.any() and (inside.all() or not every):
        warn(
            f"this question lies inside a corner cell, within {draws.corner:.2g} of both ends, where the fit is tail "
            f"independent by construction and may understate a joint extreme many times over; {_remedy(draws)}",
            ModelWarning,
        )


def check_tail_dependence(draws: CopulaDraws) -> None:
    if not draws.has_tails:
        warn(f"this fit is tail independent by construction, whatever the data say; {_remedy(draws)}", ModelWarning)


def _remedy(draws: CopulaDraws) -> str:
    if draws.has_tails:
        return "extrapolate from a question that is less rare"
    if isinstance(draws.basis, Hats):
        return "it was saved in format 1, so fit the data again with the default prior"
    return 'the default, prior="smooth", keeps its tails'
