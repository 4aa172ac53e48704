"""Fits of one family, and of the user's own list of families and size of departures."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcopula as jc
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.families import Clayton, Gaussian, Gumbel, Rotated, Student, Tawn
from jaxcopula.families.names import FAMILY_NAMES, UNROTATED
from jaxcopula.families.unconstrained import positive_tau
from jaxcopula.models.smooth.lattice import FAMILIES
from jaxcopula.priors import Smooth
from tests.support import STANDARD_ERRORS

pytestmark = pytest.mark.filterwarnings("error::jaxcopula.ModelWarning")
ROWS = Gumbel(1.8).sample(200)
POINTS = np.array([[0.2, 0.7], [0.7, 0.2], [0.4, 0.9]])


def test_one_family_has_the_posterior_that_quadrature_gives():
    rows, edges = Rotated(Gumbel(1.8), 90).sample(200), LinearSplines(25).cell_edges
    counts, strengths = np.histogram2d(*rows.T, [edges, edges])[0], np.linspace(0, 1.2, 241)
    thetas = 1 / (1 - positive_tau(strengths))
    masses = np.array([np.diff(np.diff(Rotated(Gumbel(t), 90).cdf_grid(edges, edges), axis=0)) for t in thetas])
    logs = np.log(masses[:, counts > 0]) @ counts[counts > 0] + stats.norm(0.5, 0.6).logpdf(strengths)
    weights = np.exp(logs - logs.max())
    mean = np.average(thetas, weights=weights)
    sd = np.sqrt(np.average((thetas - mean) ** 2, weights=weights))

    theta = jc.fit(rows, "gumbel 90", margins="uniform", draws=1000).parameters()["theta"].draws
    error = STANDARD_ERRORS / np.sqrt(jc.diagnostics.ess(theta.reshape(4, -1)))
    assert abs(theta.mean() - mean) < error * sd and abs(theta.std() / sd - 1) < error


@pytest.mark.parametrize("name", FAMILY_NAMES)
def test_the_parameters_give_the_draws_in_any_orientation(name):
    for degrees in (0, 90, 180, 270):
        label = f"{name} {degrees}" if degrees and name not in UNROTATED else name
        with warnings.catch_warnings(action="ignore"):  # most of the families are wrong
            post = jc.fit(Rotated(Tawn(3, 0.5, 0.9), degrees).sample(200, seed=degrees), label)
        assert post.settings.prior == label
        for fit in (post, post.transposed()):
            assert fit.family_probabilities == {fit.settings.prior: 1}
            turn = fit.settings.prior.removeprefix(name)
            parameters, degrees = {key: one.draws[7] for key, one in fit.parameters().items()}, int(turn or 0)
            # A quarter turn moves the limit to the first column; so does a swap of the columns.
            swapped = (parameters.pop("limited_column", None) == 1) != (name == "frontier" and degrees in (90, 270))
            member = Rotated(FAMILIES[name].family(**parameters), -degrees % 360 if swapped else degrees)
            assert_allclose(fit.draw(7).cdf(POINTS), member.cdf(POINTS[:, ::-1] if swapped else POINTS), atol=2e-3)


def test_every_family_of_the_prior_has_its_name():
    assert set(FAMILY_NAMES) == set(FAMILIES)


def test_parameters_reach_the_summary_and_the_file(tmp_path):
    post = jc.fit(Student(-0.6, 4).sample(200), "Student")
    post.save(tmp_path / "fit")
    loaded = jc.load(tmp_path / "fit")
    assert loaded.parameters() == post.parameters() and loaded.settings.prior == "student"
    assert loaded.summary().to_dict()["parameters"]["df"]["high"] == post.parameters()["df"].high
    assert "\ndf " in str(loaded.summary())
    with pytest.raises(ValueError, match="only a fit of one family"):
        jc.fit(ROWS).parameters()


def test_departures_widen_the_tail():
    widths = []
    for size in (0, 0.05, 0.3):  # beyond that, the width nears all that a copula allows
        _, low, high = jc.fit(ROWS, Smooth(["gumbel"], size), margins="uniform").exceedance(0.999, 0.999)
        widths.append(high - low)
    assert 1.2 * widths[0] < widths[1] < widths[2] / 1.2


@pytest.mark.slow
def test_listed_families_are_equally_likely_beforehand():
    chances = jc.sample_prior(4, Smooth(["tawn 90", "gaussian", "joe"], 0), draws=1000).family_probabilities
    assert chances == pytest.approx(
        dict.fromkeys(["tawn 90", "gaussian", "joe"], 1 / 3), abs=STANDARD_ERRORS * np.sqrt(2 / 9 / 4000)
    )


def test_the_rows_choose_among_them():
    chances = jc.fit(Clayton(3).sample(200), Smooth(["gumbel", "gumbel 180", "frank"])).family_probabilities
    assert set(chances) <= {"gumbel", "gumbel 180", "frank"} and chances["gumbel 180"] > 0.9


@pytest.mark.parametrize("theta", [-0.97, 0.97])
def test_a_narrow_ridge_is_not_taken_for_a_stuck_chain(theta):
    assert all(jc.fit(Gaussian(theta).sample(200, seed), "gaussian").running.rhat < 1.05 for seed in range(5))


@pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning")
def test_a_family_that_cannot_fit_warns():
    with pytest.warns(jc.ModelWarning) as said:
        jc.fit(Gaussian(-0.7).sample(200), "gumbel")
    text = " ".join(str(one.message) for one in said)
    assert "at the limit of its prior" in text and 'rotated one such as "gumbel 90"' in text


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jc.fit(ROWS, "gumble"), "name a family: .*gumbel"),
        (lambda: jc.fit(ROWS, "gumbel 45"), "90, 180 or 270"),
        (lambda: jc.fit(ROWS, "frank 90"), "its own rotations"),
        (lambda: jc.fit(ROWS, "gumbel", basis="bernstein"), 'prior="gumbel" cannot be combined'),
        (lambda: Smooth([]), "list of names"),
        (lambda: Smooth([Gumbel]), "no family"),
        *((lambda size=size: Smooth(departures=size), "from 0 to 3") for size in (-1, np.nan, 4, True, "1")),
    ],
)
def test_bad_choices_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
