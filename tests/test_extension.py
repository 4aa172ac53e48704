"""A new model, margin or answer needs its own code and one line elsewhere."""

from dataclasses import dataclass

import numpy as np
import pytest

import jaxcopula as jc
from jaxcopula import margins, models
from jaxcopula.answers.questions import questions
from jaxcopula.data.counts import count_all
from jaxcopula.margins.base import Margin
from jaxcopula.models.paper.base import PaperModel
from tests.support import assert_mean


class Tempered(PaperModel):
    """Counts each row as half of one."""

    @classmethod
    def claims(cls, request):
        return request.m == 2

    def refusal(self):
        return "tempering needs known margins" if self.margins != "uniform" else None

    def pose(self, datasets):
        return self.pose_tables(count_all(datasets, 2, self.margins) / 2, np.arange(len(datasets)))


@dataclass(frozen=True, eq=False)
class Squared(Margin):
    def cdf(self, x, draw, strict=False):
        return x**2 + np.zeros(draw.shape)

    def quantile(self, u, draw):
        return np.sqrt(u)

    def span(self, x):
        return x**2, x**2


def first_below(post, x, level=0.9):
    asked = questions(post, np.asarray(x), np.asarray(x))
    return jc.Answer.from_draws(asked.shaped(post.scales[0].cdf(asked.first, asked.draw)[None]), level)


@pytest.mark.filterwarnings("ignore::jaxcopula.ModelWarning")
def test_a_model(monkeypatch):
    monkeypatch.setattr(models, "MODELS", [Tempered, *models.MODELS])
    data = [[0.1, 0.2]] * 4 + [[0.9, 0.7]] * 4 + [[0.2, 0.8]] * 2
    assert_mean(jc.fit(data, m=2, margins="uniform").draws[..., 0, 0], 4.5 / 6)
    with pytest.raises(ValueError, match="tempering"):
        jc.fit(data, m=2)


def test_a_margin(monkeypatch, make):
    monkeypatch.setitem(margins.KINDS, "uniform", lambda source: [Squared(name) for name in source.names])
    assert make(margins="uniform", draws=2).exceedance(0.5, 0).estimate == pytest.approx(0.75)


def test_an_answer(monkeypatch, known):
    monkeypatch.setattr(jc.Posterior, "first_below", first_below, raising=False)
    assert known.first_below(10.0).estimate == pytest.approx(1 - np.exp(-1))
