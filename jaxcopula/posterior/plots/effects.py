"""A picture of what varies with each covariate."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxcopula._core.arrays import evenly
from jaxcopula._core.checks import probability
from jaxcopula._core.drawing import BLUE, TEXT, new_figure
from jaxcopula.models import varied
from jaxcopula.models.record import Record
from jaxcopula.posterior.answers.answer import median_and_bounds
from jaxcopula.posterior.effects import quantities
from jaxcopula.text import shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 24
_LIKELY = 0.5  # a tail's own effect is drawn from this probability on


def plot(fit: Record, *, level: float = 0.9) -> Figure:
    """Each margin's location and scale, and Kendall's tau, along each covariate, with the others at their average.

    A margin's band is that of its difference from average conditions. A tail is drawn if it likely varies too.

    Parameters
    ----------
    level : the probability inside the bands

    Returns
    -------
    A Matplotlib `Figure`.

    Examples
    --------
    >>> x = np.linspace(0, 1, 200)
    >>> post = jc.fit(np.random.default_rng(0).normal(size=(200, 2)) + x[:, None], covariates={"x0": x})
    >>> len(post.plot_effects().axes)
    5
    """
    covariates, level = varied.regression_of(fit).covariates, probability("level", level)
    panels = [
        (quantity, place)
        for quantity in quantities(fit)
        for place, chance in enumerate(quantity.curve.chances)
        if chance >= _LIKELY * ("tail's" in quantity.name or "rate" in quantity.name)
    ]
    if not panels:
        raise ValueError("no covariate acts on any part of this fit")
    left_out = sorted(range(len(panels)), key=lambda index: -panels[index][0].curve.chances[panels[index][1]])[
        _MOST_PANELS:
    ]
    panels = [panel for index, panel in enumerate(panels) if index not in left_out]
    across = min(len(covariates) if len(covariates) > 2 else 3 if len(covariates) == 1 else 4, len(panels))
    down = -(-len(panels) // across)
    figure = new_figure(max(10.4, 2.4 * across) if across > 2 else 3.5 * across, 2.6 * down)
    for index, (quantity, place) in enumerate(panels):
        ax, covariate = figure.add_subplot(down, across, index + 1), covariates[place]
        middle, low, high = median_and_bounds(quantity.along(covariates, place, covariate.grid), level)
        if covariate.levels:
            ax.errorbar(covariate.grid, middle, [middle - low, high - middle], fmt="o", color=BLUE)
            labels = [shortened(name, 12) for name in covariate.levels]
            ax.set_xticks(covariate.grid, labels, rotation=90 * (len(labels) > 4), **TEXT)
            ax.margins(x=0.3)
        else:
            ax.fill_between(covariate.grid, low, high, color=BLUE, alpha=0.25, linewidth=0)
            ax.plot(covariate.grid, middle, color=BLUE)
            seen = covariate.values[evenly(len(covariate.values), 300)]
            seen = seen % covariate.period if covariate.period else seen
            ax.plot(seen, 0 * seen, "|", color="0.4", alpha=0.4, transform=ax.get_xaxis_transform())
        ax.set_title(shortened(quantity.subject, 30), fontsize="medium", **TEXT)
        ax.set_xlabel(shortened(covariate.name, 26), **TEXT)
        ax.set_ylabel(quantity.name)
    if left_out:
        figure.suptitle(f"The {len(panels)} likeliest of {len(panels) + len(left_out)} effects")
    return figure
