import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcopula as jc

pytestmark = pytest.mark.filterwarnings("ignore:this question lies inside a corner cell")

X, Y = stats.expon(scale=10).ppf, stats.norm(5, 2).ppf


def test_closed_forms_with_known_margins(known):
    x, y = X(2 / 3), Y(1 / 3)
    assert_allclose(known.exceedance(x, y), 0.4 / 3)
    assert_allclose(known.exceedance(x, y, "or"), 1 - 0.4 / 3)
    assert_allclose(known.exceedance(X(1 / 3), Y(2 / 3)), 0.8 / 3)
    assert_allclose(known.return_period(x, y, per_year=12), 3 / 0.4 / 12)
    assert_allclose(known.conditional_exceedance(y, given="loss $", above=x), 0.4)
    assert_allclose(known.conditional_exceedance(x, given=2, above=y), 0.2)
    assert_allclose(known.conditional_exceedance(y, given=1, at=X(0.1)), 0.9)
    assert_allclose(known.conditional_exceedance(x, given="$a_b$", at=Y(0.1)), 0.6)
    assert_allclose(known.conditional_quantile(0.45, given=1, at=X(0.1)), Y(0.5))
    assert_allclose(known.conditional_quantile(0.25, given=2, at=Y(0.1)), X(0.5))
    assert_allclose(known.conditional_quantile(0.45, given=1, above=X(1 / 3)), y)
    assert known.exceedance(np.inf, y) == (0, 0, 0)
    assert known.return_period(np.inf, y).estimate == np.inf


def test_a_tied_value_is_an_interval_of_ranks(make):
    # Level 0 fills the first two rows of the matrix, so it averages them; its mid-rank would sit on their border.
    values = np.stack([np.repeat([0, 1], [40_000, 20_000]), np.tile([1, 2, 3], 20_000)], 1)
    post = make(values=values)
    assert_allclose(post.conditional_exceedance([1, 2], given=1, at=0).estimate, [0.8, 0.4], atol=0.003)
    assert post.conditional_quantile(0.3, given=1, at=0) == (2, 2, 2)
    assert_allclose(np.mean(post.sample(40_000, given=1, at=0)[:, 1] == 3), 0.4, atol=0.012)
    assert set(post.sample(1000).ravel()) == {0, 1, 2, 3}


def test_answers_ignore_their_batch_and_the_order_of_rows(make, rows):
    values = rows(300).round()
    post, shuffled = make(values=values), make(values=values[::-1])
    grid = post.exceedance([[3], [8], [20]], [4, 6])
    assert grid.low.shape == (3, 2)
    assert_allclose(np.array(grid)[:, 1, 0], shuffled.exceedance(8, 4), rtol=1e-12)


def test_samples_agree_with_the_answers(kept):
    n, (x, y) = 20_000, (0.6, 0.3) if kept.observations is None else np.sort(kept.observations.values.T)[:, 35]
    error, free = 4 * 0.5 / n**0.5, kept.sample(n)
    assert abs(((free[:, 0] > x) & (free[:, 1] > y)).mean() - kept.exceedance(x, y).mean) < error
    assert abs(((free[:, 0] > x) | (free[:, 1] > y)).mean() - kept.exceedance(x, y, "or").mean) < error
    at, above = kept.sample(n, given=2, at=y), kept.sample(n, given=1, above=x)
    assert (at[:, 1] == y).all() and (above[:, 0] > x).all()
    assert abs((at[:, 0] > x).mean() - kept.conditional_exceedance(x, given=2, at=y).mean) < error
    assert abs((above[:, 1] > y).mean() - kept.conditional_exceedance(y, given=1, above=x).mean) < error
    quantiles = np.array(kept.conditional_quantile([0.3, 0.7], given=2, at=y))
    assert (quantiles[1] <= quantiles[0]).all() and (quantiles[0] <= quantiles[2]).all()
    assert (at[:, 0] < quantiles[1, 1]).mean() <= 0.7 <= (at[:, 0] <= quantiles[2, 1]).mean()


def test_sampling_sizes_seeds_and_one_condition_a_row(known):
    assert known.sample(0).shape == (0, 2)
    assert_array_equal(known.sample(3, 5), known.sample(3, 5))
    assert (known.sample(3, 5) != known.sample(3, 6)).all()
    new = known.sample(20_000, given=1, at=np.tile(X([0.1, 0.9]), 10_000))
    assert_allclose((new[:, 1] < Y(1 / 3)).reshape(-1, 2).mean(0), [0.1, 0.6], atol=0.02)


def test_beyond_the_data(make, rows):
    post = make(values=rows(30))
    with pytest.raises(ValueError, match=r"knows 'Loss \$' only from .* pair of distributions"):
        post.exceedance([1, 1e6], 5)
    for condition in ({"at": -1}, {"above": post.observations.values[:, 0].max()}):
        with pytest.raises(ValueError, match="only from"):
            post.sample(1, given=1, **condition)
    with pytest.warns(jc.ModelWarning, match="outside the data"):
        assert post.conditional_quantile(0.999, given=1, at=5).high == np.inf


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda p: p.exceedance(np.nan, 1), "missing"),
        (lambda p: p.exceedance([], 1), "empty"),
        (lambda p: p.exceedance(1, 1, "xor"), "how must be"),
        (lambda p: p.exceedance(1, 1, level=90), "level"),
        (lambda p: p.exceedance(np.ones((10**5, 1)), np.ones(10**5)), "GiB"),
        (lambda p: p.return_period(1, 1, per_year=0), "per_year"),
        (lambda p: p.conditional_quantile(1, given=1, at=1), "q must"),
        (lambda p: p.conditional_quantile(0.5, given=1), "exactly one"),
        (lambda p: p.conditional_quantile(0.5, given=0, at=1), "from 1 to 2"),
        (lambda p: p.conditional_exceedance(1, given="cost", at=1), "no column is called"),
        (lambda p: p.conditional_exceedance(1, given=1, at=-1), "no probability"),
        (lambda p: p.conditional_exceedance(1, given=1, above=1e9), "no probability"),
        (lambda p: p.sample(5, at=1), "given"),
        (lambda p: p.sample(5, given=1, at=[1, 2]), "one for each"),
    ],
)
def test_mistakes(known, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(known)


def test_answers_need_draws(kind):
    with pytest.raises(ValueError, match="not kept"):
        kind("unkept").exceedance(1, 1)
