"""A fit with its two columns the other way round."""

from dataclasses import replace

import numpy as np

from jaxcopula.arrays import read_only
from jaxcopula.data.assumptions import Histogram, Margins, of_columns
from jaxcopula.reports.record import Omitted, R, changed, held
from jaxcopula.shapes import turns


def transposed(post: R) -> R:
    """The same draws, as a fit of the two columns in the other order. A run's `statistic` is left behind.

    Returns
    -------
    A `Posterior`.

    Examples
    --------
    >>> jc.fit(jc.families.Gumbel(2.0).sample(200)).transposed().names
    ('y', 'x')
    """
    running, shapes = post.running, post.shapes
    coefficients = held(post)["coefficients"]
    return changed(
        post,
        settings=post.settings._replace(margins=_swapped(post.settings.margins)),
        running=running._replace(mean=running.mean.T, sd=running.sd.T, mcse=running.mcse.T),
        coefficients=coefficients if coefficients is Omitted.IN_SHAPES else _transposed(coefficients),
        observations=None if post.observations is None else post.observations.swapped(),
        counts=_transposed(post.counts),
        margin_draws=None if post.margin_draws is None else post.margin_draws[:, :, ::-1],
        statistic_mean=None,
        statistic_draws=None,
        shapes=None if shapes is None else replace(shapes, turn=int(turns.THEN[shapes.turn, turns.TRANSPOSE])),
        tails=tuple(sorted((replace(tail, axis=1 - tail.axis) for tail in post.tails), key=lambda tail: tail.axis)),
    )


def _transposed(tables: np.ndarray | None) -> np.ndarray | None:
    """Laid out as a saved fit's are, so that even the rounding of its answers survives saving."""
    return None if tables is None else read_only(np.swapaxes(tables, -1, -2).copy())


def _swapped(margins: Margins | None) -> Margins | None:
    if isinstance(margins, Histogram):
        return Histogram(margins.second, margins.first)
    return None if margins is None else of_columns(margins, 1, 0)
