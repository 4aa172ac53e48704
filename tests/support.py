"""Checks and data that several test files share."""

import json
from pathlib import Path

import numpy as np
from scipy import stats

import jaxcopula as jc

# Means and deviations from a long rectangle-exchange chain, and marginal likelihoods, computed apart from the package.
REFERENCES = json.loads((Path(__file__).parent / "kernels" / "reference_posteriors.json").read_text())
STANDARD_ERRORS = 4.5

# Doubly stochastic, and unlike its transpose and its reflections.
SKEW = np.array([[0.6, 0.3, 0.1], [0.0, 0.5, 0.5], [0.4, 0.2, 0.4]])


def reference_id(case):
    return f"{case['name']}-{case['prior']}"


def assert_mean(draws, expected, expected_mcse=0.0):
    """The mean of (chains, draws, ...) is `expected` within Monte Carlo error."""
    error = np.hypot(jc.diagnostics.mcse(draws), expected_mcse)
    assert np.abs((draws.mean((0, 1)) - expected) / error).max() < STANDARD_ERRORS


def assert_doubly_stochastic(draws, tolerance=1e-9):
    assert draws.min() >= 0
    assert max(np.abs(draws.sum(axis) - 1).max() for axis in (-1, -2)) < tolerance


def assert_calibrated(truths, draws):
    """Simulation-based calibration: each truth (k, ...) has a uniform rank among its draws (k, draws, ...)."""
    rng = np.random.default_rng(0)
    below, equal = (draws < truths[:, None]).sum(1), (draws == truths[:, None]).sum(1)
    ranks = ((below + rng.random(below.shape) * (equal + 1)) / (draws.shape[1] + 1)).reshape(len(truths), -1)
    # The distance from the middle shows intervals that are too wide or too narrow.
    tests = [stats.kstest(x, "uniform").pvalue for column in ranks.T for x in (column, 2 * np.abs(column - 0.5))]
    assert min(tests) > 1e-3 / len(tests)


def jeffreys_m2(count, rng):
    """Exact draws from the Jeffreys prior at m = 2."""
    p = rng.beta(0.5, 0.5, count)
    return np.stack([p, 1 - p, 1 - p, p], axis=1).reshape(-1, 2, 2)


def uniform_m3(count, rng):
    """Exact draws from the uniform prior at m = 3, by rejection."""
    p = np.zeros((12 * count + 200, 3, 3))
    p[:, :2, :2] = rng.random((len(p), 2, 2))
    p[:, :2, 2] = 1 - p[:, :2].sum(2)
    p[:, 2] = 1 - p.sum(1)
    return p[p.min((1, 2)) > 0][:count]
