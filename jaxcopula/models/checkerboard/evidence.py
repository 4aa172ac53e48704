"""Marginal likelihoods, from the importance weights of the tuned kernel's proposals."""

import math
from functools import lru_cache
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from jaxcopula._core.arrays import blocks
from jaxcopula._core.checks import MAX_ORDER, ConvergenceWarning, warn, whole_number
from jaxcopula._core.driver import Batching, Options, Run, Sampler, run
from jaxcopula._core.driver.loop import behaviour
from jaxcopula._core.seeds import Seed, generator, seed_words
from jaxcopula.data.counts import OneTable, Tables, checked_counts
from jaxcopula.kernels import importance
from jaxcopula.priors import DensityPrior, PriorLike, density_prior

CHAINS = 64
FEWEST_EFFECTIVE = 50  # below this many effective weights, the error estimate is itself unreliable
FREEDOM = 8


class Estimate(float):
    """A float with its Monte Carlo standard error, `mcse`."""

    mcse: float

    def __new__(cls, value: float, mcse: float = 0.0) -> "Estimate":
        estimate = super().__new__(cls, value)
        estimate.mcse = float(mcse)
        return estimate

    def __repr__(self) -> str:
        return f"Estimate({float(self)!r}, mcse={self.mcse:.2g})"

    def __str__(self) -> str:
        return repr(float(self))


@overload
def log_marginal_likelihood(
    counts: OneTable, prior: PriorLike = "jeffreys", *, draws: int = 32_000, seed: Seed = 0
) -> Estimate: ...
@overload
def log_marginal_likelihood(
    counts: Tables, prior: PriorLike = "jeffreys", *, draws: int = 32_000, seed: Seed = 0
) -> list[Estimate]: ...
@overload
def log_marginal_likelihood(
    counts: ArrayLike, prior: PriorLike = "jeffreys", *, draws: int = 32_000, seed: Seed = 0
) -> Estimate | list[Estimate]: ...
def log_marginal_likelihood(
    counts: ArrayLike | Tables, prior: PriorLike = "jeffreys", *, draws: int = 32_000, seed: Seed = 0
) -> Estimate | list[Estimate]:
    """log E_prior[prod (m P_ij)^N_ij], which is also the log Bayes factor against independence.

    Parameters
    ----------
    counts : the table N of shape (m, m), or a stack (k, m, m) of them
    prior : "jeffreys", "uniform", or a JAX function giving the log density of P
    draws : of the importance sampler
    seed : an integer or a JAX key

    Returns
    -------
    An `Estimate`, or a list of them for a stack.

    Examples
    --------
    >>> round(jc.log_marginal_likelihood([[9, 0], [0, 6]], "uniform"), 3)  # log(2^15 / 16)
    7.625
    """
    table = checked_counts(counts, least_order=1)
    tables = table.reshape(-1, *table.shape[-2:])
    prior, draws = density_prior(prior), whole_number("draws", draws, 100)
    values, errors, effective = log_evidence(tables, prior, draws, seed, np.arange(len(tables)))
    warn_if_unreliable(effective.min())
    estimates = [Estimate(value, error) for value, error in zip(values, errors, strict=True)]
    return estimates if table.ndim == 3 else estimates[0]


def log_normalising_constant(
    m: int, prior: PriorLike = "jeffreys", *, draws: int = 256_000, seed: Seed = 0
) -> Estimate:
    """The log integral of a prior's density over the free entries of P.

    Parameters
    ----------
    m : the order of P
    prior : "jeffreys", "uniform", or a JAX function giving the log density of P
    draws : of the importance sampler
    seed : an integer or a JAX key

    Returns
    -------
    An `Estimate`. For "uniform" it is the log volume of the polytope.

    Examples
    --------
    >>> round(jc.log_normalising_constant(2), 3)  # log(pi sqrt(2))
    1.491
    """
    m = whole_number("m", m, 2, MAX_ORDER)
    draws = whole_number("draws", draws, 100)
    value, error, effective = _prior_integral(m, density_prior(prior), draws, seed)
    warn_if_unreliable(effective)
    return Estimate(value, error)


def log_evidence(tables: np.ndarray, prior: DensityPrior, draws: int, seed: Seed, indices: np.ndarray) -> np.ndarray:
    """For tables (k, m, m), an array (3, k): the log marginal likelihoods, their errors and their effective draws."""
    m = tables.shape[-1]
    top, top_error, top_effective = _log_integrals(tables, prior, draws, seed, indices)
    bottom, bottom_error, bottom_effective = _prior_integral(m, prior, draws, seed)
    empty = ~tables.any((1, 2))
    value = np.where(empty, 0, top - bottom + tables.sum((1, 2)) * math.log(m))
    error = np.where(empty, 0, np.hypot(top_error, bottom_error))
    return np.stack([value, error, np.minimum(top_effective, bottom_effective)])


def warn_if_unreliable(effective: float) -> None:
    if not effective >= FEWEST_EFFECTIVE:
        warn(
            f"a marginal likelihood rests on {effective:.0f} effective draws, so it may be off by more than its stated "
            "error; this happens when the row or column totals are far from equal",
            ConvergenceWarning,
        )


def _prior_integral(m: int, prior: DensityPrior, draws: int, seed: Seed) -> np.ndarray:
    return _kept_integral(m, prior, behaviour(prior.user_function, m) if m > 1 else "", draws, tuple(seed_words(seed)))


@lru_cache(maxsize=1024)
def _kept_integral(m: int, prior: DensityPrior, digest: str, draws: int, seed: tuple[int, ...]) -> np.ndarray:
    return _log_integrals(np.zeros((1, m, m)), prior, draws, np.array(seed, np.uint32), np.array([2**32 - 1]))[:, 0]


def _log_integrals(tables: np.ndarray, prior: DensityPrior, draws: int, seed: Seed, indices: np.ndarray) -> np.ndarray:
    """The log integral of prior times prod(P^N) for each table, with its error and effective draws."""
    alpha, m = tables + prior.concentration, tables.shape[-1]
    if m == 1 or (m == 2 and prior.built_in):
        exact = np.zeros(len(tables)) if m == 1 else _beta_integral(alpha, prior.kappa or 0.0)
        return np.stack([exact, np.zeros(len(tables)), np.full(len(tables), np.inf)])
    found = np.empty((3, len(tables)))
    for part in blocks(len(tables), draws, 2**24):
        result = run(*importance_run(tables[part], prior, draws, seed), indices[part])
        for row, log_weights in enumerate(result.kept["value"], part.start):
            top = _log_mean(log_weights[~np.isnan(log_weights)])
            bottom = _scale_integral(alpha[row], min(draws, 100_000), generator(seed, int(indices[row])))
            found[:, row] = top[0] - bottom[0], math.hypot(top[1], bottom[1]), min(top[2], bottom[2])
    return found


def importance_run(tables: np.ndarray, prior: DensityPrior, draws: int, seed: Seed) -> Run:
    options = Options(CHAINS, -(-draws // CHAINS), 0, seed=seed, progress=False)
    return Run(Sampler(importance, prior, Batching.WIDE), tables, tables.shape[-1], options)


def _beta_integral(alpha: np.ndarray, kappa: float) -> np.ndarray:
    """At m = 2, T(P) is 2 p (1 - p). The closed form matters, since there the weights have no finite variance."""
    on, off = alpha[:, 0, 0] + alpha[:, 1, 1], alpha[:, 0, 1] + alpha[:, 1, 0]
    return kappa * math.log(2) + special.betaln(on + kappa - 1, off + kappa - 1)


def _scale_integral(alpha: np.ndarray, draws: int, rng: np.random.Generator) -> tuple[float, float, float]:
    """The log integral of f(a | centre) over the log row scales a, by a Student importance sampler."""
    rows, columns, free = alpha.sum(1), alpha.sum(0), len(alpha) - 1
    edges = alpha / columns @ alpha.T
    np.fill_diagonal(edges, 0)
    values, vectors = np.linalg.eigh((np.diag(edges.sum(1)) - edges)[:-1, :-1])
    freedom = FREEDOM + 2 * free  # heavy tails cost more the more dimensions there are
    t = rng.standard_normal((draws, free)) * np.sqrt(freedom / rng.chisquare(freedom, (draws, 1)))
    log_density = special.gammaln((freedom + free) / 2) - special.gammaln(freedom / 2) + np.log(values).sum() / 2
    log_density -= free / 2 * math.log(freedom * math.pi)
    log_density -= (freedom + free) / 2 * np.log1p((t * t).sum(1) / freedom)
    a = np.pad(t / np.sqrt(values) @ vectors.T, ((0, 0), (0, 1)))
    a -= a.max(1, keepdims=True)
    return _log_mean(a @ rows - np.log(np.exp(a) @ alpha) @ columns - log_density)


def _log_mean(log_weights: np.ndarray) -> tuple[float, float, float]:
    """The log of the mean weight, its standard error, and the effective number of weights."""
    if not np.isfinite(log_weights).any():
        raise ValueError("no draw had a positive prior density, so the marginal likelihood cannot be estimated")
    weights = np.exp(log_weights - log_weights.max())
    error = weights.std() / weights.mean() / math.sqrt(len(weights))
    return log_weights.max() + math.log(weights.mean()), error, weights.sum() ** 2 / (weights**2).sum()
