"""Known margins are checked against the rows."""

import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc
from jaxcopula.data.batches import observe_many
from jaxcopula.data.known import check_known

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*shrinks the estimate")
LOSS, COST = stats.lognorm(1.6, scale=12_000), stats.lognorm(1.4, scale=5000)
U = jc.families.Gumbel(1.2).sample(800)
TABLE = {"loss": LOSS.ppf(U[:, 0]), "cost": COST.ppf(U[:, 1])}
QUICK = {"prior": "uniform", "m": 2, "chains": 2, "draws": 20}


@pytest.mark.parametrize(
    ("change", "margins", "message"),
    [
        ({}, (COST, LOSS), "column '(loss|cost)' .* swapped"),
        ({"cost": TABLE["cost"] / 3.28}, (LOSS, COST), "column 'cost' .* quartiles .* unit"),
        ({"cost": np.append(TABLE["cost"][1:], 1e15)}, (LOSS, COST), "column 'cost' .* holds 1e.15"),
        ({"loss": stats.norm.ppf(U[:, 0]).round()}, (stats.norm, COST), "column 'loss' .* discrete"),
        ({"loss": U[:, 0], "cost": U[:, 1] ** 2}, "uniform", "column 'cost'"),
    ],
)
def test_a_wrong_margin_warns(change, margins, message):
    with pytest.warns(jc.ModelWarning, match=message):
        jc.cell_counts(TABLE | change, margins=margins)


def test_margins_by_name():
    assert jc.fit(TABLE, margins={"cost": COST, "loss": LOSS}, **QUICK).settings.margins == [LOSS, COST]
    with pytest.raises(ValueError, match="no column is called 'x'"):
        jc.fit(TABLE, margins={"cost": COST, "x": LOSS})


def test_a_batch_warns_only_of_its_faults():
    samples = np.random.default_rng(0).random((3000, 50, 2))
    jc.fit_many(samples[:300], margins="uniform", keep_draws=False, **QUICK | {"draws": 1})
    samples[7, :, 1] /= 3
    with pytest.warns(jc.ModelWarning, match="'y' does not follow its known margin for 1 of 3,000 .* number 7"):
        check_known(observe_many(samples), "uniform")


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        (stats.pearson3(2, 20_000, 15_000), "'loss' holds .* outside the range where its known margin lies"),
        (stats.gamma(1, 5000, 15_000), "'loss' holds .* outside .5000, inf. where its known margin lies"),
        (stats.poisson(3), "must be continuous, and that of the first column"),
        *([(stats.Binomial(n=2, p=0.5), "must be continuous")] if hasattr(stats, "Binomial") else []),
        (stats.lognorm, r"pass lognorm\(s\)"),
        (stats.Normal, "no parameters yet"),
    ],
)
def test_refusals(margin, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(TABLE, margins=(margin, COST))
