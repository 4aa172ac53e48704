"""The score of a vine on held-out rows."""

import numpy as np

from jaxcopula.answers.score import held_out_spans, matched
from jaxcopula.arrays import blocks
from jaxcopula.checks import DataWarning, warn
from jaxcopula.data.described import PLAIN
from jaxcopula.data.observations import Data
from jaxcopula.data.wide import wide_table
from jaxcopula.seeds import generator
from jaxcopula.vines.nets import shifted_nets
from jaxcopula.vines.record import VineRecord
from jaxcopula.vines.walk import log_mean, walk

_NARROW = 0.005  # a span of the copula's scale
_POINTS, _POINTS_IF_WIDE = 8, 128
_BLOCK_NUMBERS = 2**14


def log_score(vine: VineRecord, data: Data) -> float:
    """The mean log predictive copula density of held-out rows. A tied value gets the mean density over its ranks.

    Parameters
    ----------
    data : the vine's columns in the data's units, in any form that `fit_vine` takes. Where both they and the fit's
        have names, they are matched by those. Rows with a missing value are dropped.

    Returns
    -------
    A float. Higher is better, and independence scores 0.

    Examples
    --------
    >>> table = np.random.default_rng(0).normal(size=(400, 3)).cumsum(1)
    >>> jc.fit_vine(table[:200]).log_score(table[200:]) > 0.6
    True
    """
    width, trees = len(vine.names), vine.vine_draws.trees
    values = wide_table(matched(data, vine.names), PLAIN, 2**20).values
    if values.shape[1] != width:
        raise ValueError(f"the fit has {width} columns, and these rows have {values.shape[1]}")
    complete = ~np.isnan(values).any(1)
    if not complete.all():
        warn(f"dropped {(~complete).sum()} of {len(values)} rows with a missing value", DataWarning)
    low, high = np.array(held_out_spans(vine.scales, values[complete])).swapaxes(0, 1)[..., None]

    widths = (high - low).mean((1, 2))
    order, rng = trees.order(widths.argsort().tolist()), generator(0)
    points, total = _POINTS if widths.max() < _NARROW else _POINTS_IF_WIDE, 0.0
    for rows in blocks(low.shape[1], points, _BLOCK_NUMBERS):
        box = dict(enumerate(zip(low[:, rows], high[:, rows], strict=True)))
        uniforms = shifted_nets(width - 1, points, rows.stop - rows.start, rng)
        total += log_mean(walk(trees, vine.copula.links.get, order, box, uniforms).log_weights).sum()
    return float(total / low.shape[1])
