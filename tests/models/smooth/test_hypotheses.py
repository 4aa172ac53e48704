"""The probabilities of independence and of exchangeability."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import jaxcopula as jc
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.families import Frank, Gaussian, Gumbel, Rotated, Tawn
from jaxcopula.families.unconstrained import frank_theta
from jaxcopula.priors import Smooth, smooth_of_label


@pytest.mark.slow
def test_the_bayes_factor_of_independence_against_quadrature():
    rows, edges = Frank(1.2).sample(200), LinearSplines(25).cell_edges
    counts, strengths = np.histogram2d(*rows.T, [edges, edges])[0], np.linspace(-0.6, 0.6, 240)
    masses = np.array(
        [np.diff(np.diff(Frank(t).cdf_grid(edges, edges), axis=0)) for t in frank_theta(np.tanh(strengths))]
    )
    ratios = np.log(masses / np.outer(np.diff(edges), np.diff(edges)))[:, counts > 0] @ counts[counts > 0]
    exact = -special.logsumexp(ratios + stats.norm.logpdf(strengths), b=strengths[1] - strengths[0])

    found = jc.fit(rows, "frank", margins="uniform").probability("independence", prior_odds=3)
    assert found.log_bayes_factor == pytest.approx(exact, abs=0.05)  # five times its Monte Carlo error
    assert found == pytest.approx(3 * found.bayes_factor / (1 + 3 * found.bayes_factor))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("copula", "independent", "exchangeable"),
    [
        (Gaussian(0.0), True, None),
        (Gumbel(2.5), False, True),
        (Rotated(Gumbel(2.5), 180), False, True),
        (Gaussian(-0.8), False, True),
        (Rotated(Gumbel(2.5), 90), False, False),
        (Tawn(5, 0.5, 1), False, False),
    ],
)
def test_the_rows_decide(copula, independent, exchangeable):
    post = jc.fit(copula.sample(240))
    assert (post.probability("independence") > 0.5) == independent
    assert exchangeable is None or (post.probability("exchangeability") > 0.5) == exchangeable
    assert post.transposed().probability("independence") == pytest.approx(post.probability("independence"))


@pytest.mark.slow
def test_a_prior_without_the_alternative_is_refused():
    with pytest.raises(ValueError, match="no copula that is not exchangeable"):
        jc.fit(Gumbel(2.0).sample(200), "gumbel").probability("exchangeability")


def test_an_average_over_m_has_its_own_factor(kind):
    found = kind("average").probability("independence", prior_odds=2)
    assert (found, found.log_bayes_factor) == (0, -900) and repr(pickle.loads(pickle.dumps(found))) == repr(found)
    assert repr(found) == "P(independence) = 0, from prior odds of 2 and a Bayes factor of exp(-900)"


@pytest.mark.parametrize(
    "prior", [Smooth(), Smooth(["joe 90"], 0), Smooth(["joe", "skewed frank 90"], 2), Smooth(departures=0)]
)
def test_a_fits_label_gives_its_prior_back(prior):
    assert smooth_of_label(prior.label) == prior


@pytest.mark.parametrize(
    ("hypothesis", "odds", "cause"),
    [
        ("symmetry", 1, "hypothesis must be"),
        ("independence", 0, "positive number"),
        ("independence", np.nan, "positive number"),
        ("exchangeability", 1, "under the default prior"),
    ],
)
def test_bad_questions_are_refused(kind, hypothesis, odds, cause):
    with pytest.raises(ValueError, match=cause):
        kind("indicator").probability(hypothesis, prior_odds=odds)
