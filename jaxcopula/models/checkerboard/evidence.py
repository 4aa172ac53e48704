"""Marginal likelihoods, from the importance weights of the tuned kernel's proposals."""

import math
from functools import lru_cache
from typing import NamedTuple, overload

import jax
import numpy as np
from jax.scipy.special import xlogy
from numpy.typing import ArrayLike
from scipy import special

from jaxcopula._core.arrays import blocks
from jaxcopula._core.checks import MAX_ORDER, ConvergenceWarning, warn, whole_number
from jaxcopula._core.dispatch import own_settings
from jaxcopula._core.driver import Batching, Options, Run, Sampler, run
from jaxcopula._core.driver.loop import behaviour
from jaxcopula._core.seeds import Seed, generator, seed_words
from jaxcopula.copulas.sinkhorn import deep_sinkhorn
from jaxcopula.data.counts import OneTable, Tables, checked_counts
from jaxcopula.kernels import importance
from jaxcopula.priors import Custom, DensityPrior, PriorLike, density_prior

CHAINS = 64
FEWEST_EFFECTIVE = 50  # below this many effective weights, the error estimate is itself unreliable
FREEDOM = 8
_EFFICIENT, _MOST_ADAPTED, _ADAPTATIONS = 0.2, 24, 4  # a share of the draws, an order, and rounds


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
    warn_if_unreliable(effective.min(), prior)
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
    prior = density_prior(prior)
    value, error, effective = _factored(m, prior, draws, seed).integral
    warn_if_unreliable(effective, prior)
    return Estimate(value, error)


def log_evidence(tables: np.ndarray, prior: DensityPrior, draws: int, seed: Seed, indices: np.ndarray) -> np.ndarray:
    """For tables (k, m, m), an array (3, k): the log marginal likelihoods, their errors and their effective draws."""
    m = tables.shape[-1]
    pseudo_counts, rest, (bottom, bottom_error, bottom_effective) = _factored(m, prior, draws, seed)
    top, top_error, top_effective = _log_integrals(tables + pseudo_counts, rest, draws, seed, indices)
    empty = ~tables.any((1, 2))
    value = np.where(empty, 0, top - bottom + tables.sum((1, 2)) * math.log(m))
    error = np.where(empty, 0, np.hypot(top_error, bottom_error))
    return np.stack([value, error, np.minimum(top_effective, bottom_effective)])


def warn_if_unreliable(effective: float, prior: DensityPrior) -> None:
    if not effective >= FEWEST_EFFECTIVE:
        other = "" if prior.built_in else ", or under a narrow prior that is unlike any table of pseudo-counts"
        warn(
            f"a marginal likelihood rests on {effective:.0f} effective draws, so it may be off by more than its stated "
            f"error; this happens when the row or column totals are far from equal{other}",
            ConvergenceWarning,
        )


class _Factored(NamedTuple):
    """A prior as prod(P^pseudo_counts) times the `rest`. The proposals follow the counts, and the rest is a weight."""

    pseudo_counts: np.ndarray
    rest: DensityPrior
    integral: np.ndarray  # its logarithm, with its error and its effective draws


def _factored(m: int, prior: DensityPrior, draws: int, seed: Seed) -> _Factored:
    return _kept(m, prior, behaviour(prior.user_function, m) if m > 1 else "", draws, tuple(seed_words(seed)))


@lru_cache(maxsize=1024)
def _kept(m: int, prior: DensityPrior, digest: str, draws: int, seed: tuple[int, ...]) -> _Factored:
    def factored(pseudo_counts: np.ndarray, rest: DensityPrior) -> _Factored:
        integral = _log_integrals(pseudo_counts[None], rest, draws, np.array(seed, np.uint32), np.array([2**32 - 1]))
        return _Factored(pseudo_counts, rest, integral[:, 0])

    plain = factored(np.zeros((m, m)), prior)
    if prior.built_in or plain.integral[2] > _EFFICIENT * draws or m > _MOST_ADAPTED:
        return plain
    counts = _pseudo_counts(m, prior, generator(np.array(seed, np.uint32)))
    adapted = factored(counts, Custom(lambda p: prior.log_factor(p) - xlogy(counts.astype(p.dtype), p).sum()))
    return max(plain, adapted, key=lambda one: one.integral[2])


def _pseudo_counts(m: int, prior: DensityPrior, rng: np.random.Generator) -> np.ndarray:
    """Those that are most like a user's prior: a regression of its log density on log P, where they put their mass."""
    counts = np.zeros((m, m))
    for _ in range(_ADAPTATIONS):
        tables = deep_sinkhorn(rng.standard_gamma(counts + 1, (200 + 8 * m**2, m, m)) + 1e-12, np.ones(m)).matrix
        with own_settings():
            heights = np.asarray(jax.vmap(prior.log_factor)(jax.numpy.asarray(tables)))
        if (usable := np.isfinite(heights)).sum() < 2 * m**2:
            break
        logs = np.log(tables[usable]).reshape(-1, m**2)
        slopes = np.linalg.lstsq(logs - logs.mean(0), heights[usable] - heights[usable].mean(), rcond=1e-8)[0]
        counts = np.maximum(slopes.reshape(m, m), -0.5)
    return counts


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
