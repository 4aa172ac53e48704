import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc
from jaxcopula.cli import main
from jaxcopula.copulas.bases import LinearSplines
from jaxcopula.posterior.answers.answer import SKEWED
from tests.posteriors import build, smooth_draws


def test_summary_of_every_kind(post):
    facts, text = json.loads(json.dumps(post.summary().to_dict(), allow_nan=False)), str(post.summary())
    assert facts == post.summary().to_dict()
    tau = facts["measures"]["kendall_tau"]
    assert tau["estimate"] == post.copula.kendall_tau()
    assert f"{tau['estimate']:.3f}" in text and f"{tau['estimate']:.3f}" in repr(post)
    assert facts["rows_used"] == 60 and "jeffreys prior" in text and "nan" not in text
    if post.coefficients is None:
        assert tau["low"] is None and "not kept" in text
    else:
        assert (tau["low"], tau["high"]) == post.interval("kendall_tau")
        assert (tau["rhat"], tau["ess"]) == (post.rhat("kendall_tau"), post.ess("kendall_tau"))
    if post.observations is not None:
        assert "'Loss $' and '$a_b$': 60 rows used, 2 dropped" in text
        assert tau["sample"] == pytest.approx(stats.kendalltau(*post.observations.values.T).statistic)


def test_summary_of_an_average(kind):
    summary = kind("average").summary(0.5)
    assert all(part in str(summary) for part in ("25%", "m = average", "P(m=3)=0.600", "exp(900.00)"))
    assert summary.to_dict()["bayes_factor"] is None  # it overflows


def test_the_summary_names_the_measures_on_which_the_chains_disagree():
    post = jc.sample_posterior([[7, 1], [1, 1]])
    assert "Still rough" not in str(post.summary())
    by_size = np.argsort(post.draws[..., 0, 0], axis=None)
    apart = replace(post, coefficients=post.draws.reshape(-1, 2, 2)[by_size].reshape(post.draws.shape))
    assert "chains disagree: Kendall's tau, Spearman's rho" in str(apart.summary())


def test_a_mean_far_from_the_median_is_printed_after_it(tmp_path, capsys):
    draws = smooth_draws([jc.families.Gaussian(0.1)] * 39 + [jc.families.Gumbel(3.0)])
    post = build(margins=None, copula_draws=draws, basis=LinearSplines(9), coefficients=np.ones((2, 20, 9, 9)))
    rare, usual = post.exceedance(0.999, 0.999), post.exceedance(0.9, -np.inf)
    assert (
        rare.estimate == np.median(rare.draws)
        and rare.mean == pytest.approx(rare.draws.mean())
        and rare.mean > rare.high
    )
    assert repr(rare) == "Answer(median={!r}, low={!r}, high={!r}, mean={!r})\n{}".format(*rare, rare.mean, SKEWED)
    assert repr(usual).startswith("Answer(median=") and "mean" not in repr(usual)
    assert repr(post.kendall_tau()).startswith("Answer(mean=")
    period = post.return_period(0.999, 0.999)
    assert period.caveat and (period.estimate, period.mean) == (1 / rare.median, 1 / rare.mean)
    [line] = [line for line in str(post.summary()).splitlines() if line.startswith("Upper tail dependence*")]
    assert line.split()[3] == "0.000" and f"{post.copula.upper_tail_dependence():.3f}) outside" in str(post.summary())
    post.save(tmp_path / "fit")
    assert main(["ask", str(tmp_path / "fit"), "exceedance", "0.999", "0.999"]) == 0
    header, row, caveat = capsys.readouterr().out.splitlines()
    assert header.split()[::3] == ["median", "mean"] and caveat == rare.caveat
    assert row.split()[1::3] == [f"{rare.median:.5g}", f"{rare.mean:.5g}"]
