import numpy as np
import pytest
from scipy import special

from jaxcopula.copulas.qmc import importance_along, sobol_points
from tests.support import STANDARD_ERRORS

DIRECTION, NETS = np.array([0.8, 0.0, -0.6]), 40


@pytest.mark.parametrize("way", [DIRECTION, -DIRECTION, np.array([0.0, 1.0, 0.0]), np.array([0.6, 0.64, 0.48])])
@pytest.mark.parametrize("height", [0.5, 3.0])
def test_stretched_points_weigh_a_normal_tail_in_any_direction(way, height):
    net = sobol_points(4, 4096, NETS, np.random.default_rng(0))
    points, weights = importance_along(net, DIRECTION, 0.6, 10)
    chances = (weights * (np.tensordot(way, special.ndtri(points), 1) > height)).mean(-1)
    error, truth = chances.std(ddof=1) / np.sqrt(NETS), special.ndtr(-height)
    assert abs(chances.mean() - truth) < STANDARD_ERRORS * error < truth / 2
