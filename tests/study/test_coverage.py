"""Studies of coverage: against a closed form, against the same fits on the host, and as programs for a GPU."""

import csv

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcopula as jc
from jaxcopula._core import stages
from jaxcopula._core.dispatch import own_settings
from jaxcopula.families import Rotated, Tawn
from jaxcopula.study import Asked, Exceedance
from tests.support import STANDARD_ERRORS

LOPSIDED = Rotated(Tawn(3.0, 0.4, 0.9), 90)
CHECKERED = {"checkered": jc.MatrixCopula([[0.7, 0.3], [0.3, 0.7]])}
UNIFORM = {"priors": "uniform", "m": 2, "chains": 4, "draws": 250}


def assert_figures(row, expected):
    for name, value in expected.items():
        assert abs(getattr(row, name) - value) < STANDARD_ERRORS * getattr(row, f"{name}_se"), name


@pytest.mark.parametrize("route", ["device", "numpy", "asked"])
def test_the_figures_are_those_of_the_beta_posterior(route):
    """At m = 2 under the uniform prior, twice C(1/2, 1/2) is Beta(k + 1, n - k + 1), where k is binomial."""
    n, k = 25, np.arange(26)
    question = {
        "device": Exceedance(0.5, 0.5),
        "numpy": lambda copula: float(copula.cdf([0.5, 0.5])),
        "asked": Asked(lambda fits: fits.exceedance(0.5, 0.5, level=0.8), lambda model: 0.35),
    }[route]
    size = {"replicates": 12, "chains": 1} if route == "numpy" else {"replicates": 128}
    [row] = jc.coverage_study(CHECKERED, n, [question], level=0.8, **UNIFORM | size)
    chances, (low, high) = stats.binom.pmf(k, n, 0.7), stats.beta.ppf([[0.1], [0.9]], k + 1, n - k + 1) / 2
    miss = np.maximum(np.maximum(low - 0.35, 0.35 - high), 0)
    exact = {"length": high - low, "bias": (k + 1) / (n + 2) / 2 - 0.35}
    exact |= {"coverage": miss == 0, "score": high - low + 10 * miss} if route != "numpy" else {}
    assert row.truth == pytest.approx(0.35)
    assert_figures(row, {name: chances @ values for name, values in exact.items()})


def test_labels_checkpoints_and_files(tmp_path):
    questions = {"beta": "blomqvist_beta", "corner": Exceedance([0.5, 0.6], 0.5, ("upper", "lower"))}
    table = jc.coverage_study(CHECKERED, 25, questions, replicates=70, checkpoint=tmp_path, **UNIFORM)
    assert table.column("question").tolist() == ["beta", "corner[0]", "corner[1]"]
    assert_allclose(table.column("truth"), [0.4, 0.15, 0.12])
    assert_array_equal(table.replicates.mean(2)[:, 0], table.column("coverage"))
    for piece in tmp_path.iterdir():
        np.save(piece, 0 * np.load(piece))
    again = jc.coverage_study(CHECKERED, 25, questions, replicates=70, checkpoint=tmp_path, **UNIFORM)
    assert not again.replicates.any()
    table.select(question="beta").to_csv(tmp_path / "table.csv")
    [saved] = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert float(saved["length"]) == table[0].length and "corner[1]" in repr(table)


@pytest.mark.parametrize("side", [("upper", "upper"), ("upper", "lower"), ("lower", "upper"), ("lower", "lower")])
def test_an_exceedance_is_the_share_of_a_sample(side):
    points, question = LOPSIDED.sample(100_000), Exceedance(0.3, 0.8, side)
    share = np.where(np.equal(side, "upper"), points > (0.3, 0.8), points <= (0.3, 0.8)).all(1).mean()
    assert question(LOPSIDED) == pytest.approx(question(jc.project(LOPSIDED, 10)))
    assert abs(question(LOPSIDED) - share) < STANDARD_ERRORS * np.sqrt(share / len(points))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"questions": ["tau"]}, "kendall_tau"),
        ({"questions": {"q": 3}}, "a function of a copula"),
        ({"questions": []}, "at least one"),
        ({"questions": lambda copula: np.nan}, "finite"),
        ({"priors": "flat"}, "jeffreys"),
        ({"keep_draws": False}, "sets keep_draws itself"),
        ({"level": 90}, "between 0 and 1"),
    ],
)
def test_mistakes(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        jc.coverage_study(CHECKERED, 25, **arguments)


@pytest.mark.slow
def test_the_papers_prior_stays_on_the_device_and_agrees_with_fits(monkeypatch):
    models = {"lopsided": LOPSIDED}
    run = {"priors": "jeffreys", "margins": "unknown", "replicates": 6, "chains": 2, "draws": 150}
    corner = Exceedance(0.8, 0.3, ("upper", "lower"))
    programs, compiled = [], stages._compiled
    monkeypatch.setattr(stages, "_compiled", lambda *identity: programs.append(identity) or compiled(*identity))

    def studies():
        table = jc.coverage_study(models, 100, ["kendall_tau", corner], **run)
        return table.replicates, jc.mise_study(models, 100, ["jeffreys"], margins="unknown", replicates=6).errors

    studies()  # compiling sends constants
    with monkeypatch.context() as patch:
        guard = jax.transfer_guard
        patch.setattr(jax, "transfer_guard", lambda _: guard("disallow"))  # in the package's own settings too
        on_device, errors = studies()

    for function, _, fixed, tree, types, _ in {(one[0], one[2], one[4]): one for one in programs}.values():
        arguments = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(one.shape, one.dtype) for one in types])
        for place, value in fixed:
            arguments.insert(place, value)
        with own_settings():
            traced = jax.jit(function, static_argnums=[place for place, _ in fixed]).trace(*arguments)
            assert not any(
                word in traced.lower(lowering_platforms=("cuda",)).as_text() for word in ("callback", "lapack")
            )

    def at_corner(post):
        return jc.Answer.from_draws(post.values(corner), 0.9)

    asked = [
        Asked(lambda fits: fits.kendall_tau(), lambda model: model.kendall_tau()),
        Asked(lambda fits: fits.map(at_corner), corner),
    ]
    on_host = jc.coverage_study(models, 100, asked, **run).replicates
    # A length is about 3.3 standard deviations, and each run has some 100 effective draws.
    assert (np.abs(on_device[:, 3] - on_host[:, 3]) < STANDARD_ERRORS * on_host[:, 1] / 3.3 * np.sqrt(2 / 100)).all()
    assert_allclose(on_device[:, 1].mean(1), on_host[:, 1].mean(1), rtol=0.2)
    assert np.isfinite(errors).all()


@pytest.mark.slow
def test_the_default_prior_in_studies_agrees_with_fits():
    models, run = {"lopsided": LOPSIDED}, {"margins": "unknown", "replicates": 6}
    asked = Asked(lambda fits: fits.kendall_tau(), lambda model: model.kendall_tau())
    named, by_hand = jc.coverage_study(models, 100, ["kendall_tau", asked], **run).replicates
    assert_allclose(named, by_hand)
    own, fitted = (
        jc.mise_study(models, 100, one, **run).errors.mean()
        for one in (["smooth"], {"fit": lambda x: jc.fit(x).copula})
    )
    assert own == pytest.approx(fitted, rel=0.1)


def test_a_question_in_jax_has_the_precision_of_its_truth():
    def constant(copula):
        return jnp.log(jnp.asarray(1e-6))

    [row] = jc.coverage_study({"f": jc.families.Frank(2.0)}, 50, constant, replicates=2, chains=1, draws=8)
    assert (row.coverage, row.score) == (1, 0)
