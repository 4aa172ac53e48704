"""The record of a fit with covariates, at one point of them."""

from dataclasses import fields, replace
from typing import Any, cast

import numpy as np

from jaxcopula.copulas.vine.structure import Edge
from jaxcopula.data.covariates import features_at
from jaxcopula.data.dataset import Dataset
from jaxcopula.margins.extreme.distributions import Tail
from jaxcopula.margins.rescaled import Rescaling
from jaxcopula.models.record import Context, PairRecord, Record, VineRecord, with_own_pairs
from jaxcopula.models.varying.additive import Curve as Curve
from jaxcopula.models.varying.regression import Regression as Regression
from jaxcopula.models.varying.regression import described_maps as described_maps
from jaxcopula.models.varying.regression import rebuilt_maps as rebuilt_maps


def regression_of(fit: Record) -> Regression[Record]:
    if fit.context.regression is None:
        again = "; this one is already at some values of them" * fit.context.has_covariates
        raise ValueError(f"this needs a fit with covariates={again}")
    return fit.context.regression


def at_point(
    regression: Regression[Record], point: np.ndarray
) -> tuple[Record, tuple[Rescaling, ...], np.ndarray | None]:
    """The base with the dependence of that point, the maps of its margins, and any factors on its rate."""
    [features], base = features_at(regression.covariates, list(point[:, None])), regression.base
    maps = [Rescaling.identity(base.copula_draws.count)] * len(base.names)
    for axis, effects in regression.margins.items():
        maps[axis] = effects.at(features)
    rates = None if regression.rate is None else np.exp(regression.rate.at(features[None])[:, 0])
    return with_strengths(regression, features), tuple(maps), rates


def with_strengths(regression: Regression[Record], features: np.ndarray) -> Record:
    """A pair of a vine that was taken as independent stays so."""
    base, changes = (
        regression.base,
        {pair: curve.at(features[None])[:, 0] for pair, curve in regression.dependence.items()},
    )
    if isinstance(base, PairRecord) and changes:
        return replace(base, copula_draws=base.copula_draws.strengthened(changes[0, 1]))
    if not isinstance(base, VineRecord):
        return base
    draws, records = base.vine_draws, dict(base.pair_records)
    for edge in records.keys() & {Edge(*pair) for pair in changes}:
        own = changes[edge.first, edge.second][draws.orders[edge].argsort()]
        records[edge] = replace(records[edge], copula_draws=records[edge].copula_draws.strengthened(own))
    fitted: dict[Edge, Any] = {edge: record.copula_draws for edge, record in records.items()}
    return replace(base, vine_draws=replace(draws, fitted=fitted), pair_records=records)


def assembled(
    like: Record, dependent: Record, rows: Dataset | None, tails: tuple[Tail, ...], context: Context
) -> Record:
    """A record of the class and settings of `like`, with the copula of `dependent`."""
    own = {one.name: getattr(dependent, one.name) for one in fields(cast(Any, dependent))}
    own |= {"observations" if isinstance(like, PairRecord) else "table": rows, "tails": tails, "context": context}
    found = type(like)(**own | {"settings": like.settings})
    return with_own_pairs(found) if isinstance(found, VineRecord) else found
