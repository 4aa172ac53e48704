"""All that varies with a fit's covariates, and what a saved file holds of it."""

from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np

from jaxcopula._core.archive import Arrays, Header
from jaxcopula._core.checks import one_of
from jaxcopula.data.covariates import KINDS, Covariate
from jaxcopula.margins.rescaled import Rescaling
from jaxcopula.margins.support import Grid, Support, checked_limits
from jaxcopula.models.varying.additive import Curve
from jaxcopula.models.varying.margins import MarginEffects

Base = TypeVar("Base")


@dataclass(frozen=True, eq=False)
class Regression(Generic[Base]):
    """Each curve has the draws of the `base`, in their order.

    Attributes
    ----------
    base : the fit of the rows after they were moved to average margins and to one strength of dependence
    margins : by column, for those that vary
    dependence : by pair of columns, the change in atanh(tau) from the base's
    rate : the log of a factor on the rows of a year, for events
    """

    base: Base
    covariates: tuple[Covariate, ...]
    margins: dict[int, MarginEffects]
    dependence: dict[tuple[int, int], Curve]
    rate: Curve | None = None

    def describe(self) -> tuple[Header, Arrays]:
        """Without the base."""
        curves = [curve for one in self.margins.values() for curve in (*one[:2], *one.log_stretches)]
        curves += [*self.dependence.values(), *filter(None, [self.rate])]
        header = {
            "covariates": [
                {name: getattr(one, name) for name in ("name", "kind", "levels", "period")} for one in self.covariates
            ],
            "margins": [{"axis": axis} | described_maps(one.fixed) for axis, one in self.margins.items()],
            "dependence": list(self.dependence),
            "rate": self.rate is not None,
        }
        arrays = {name: np.array([curve[place] for curve in curves]) for place, name in enumerate(Curve._fields)}
        return header, arrays | {"values": np.array([one.values for one in self.covariates])}

    @classmethod
    def rebuild(cls, header: Header, arrays: Arrays, base: Base, count: int) -> Self:
        covariates = tuple(
            Covariate(
                str(one["name"]),
                one_of("a covariate", one["kind"], KINDS),
                values,
                tuple(one["levels"]),
                float(one["period"]),
            )
            for one, values in zip(header["covariates"], arrays["values"], strict=True)
        )
        total = 6 * len(header["margins"]) + len(header["dependence"]) + header["rate"]
        shape = total, count, sum(len(one.roles) for one in covariates)
        if (
            arrays["weights"].shape != shape
            or arrays["level"].shape != shape[:2]
            or not np.isfinite(arrays["weights"]).all()
        ):
            raise ValueError("its effects do not match its covariates")
        curves = map(Curve._make, zip(*(arrays[name] for name in Curve._fields), strict=True))
        margins = {
            int(one["axis"]): MarginEffects(
                next(curves),
                next(curves),
                tuple(next(curves) for _ in range(4)),
                rebuilt_maps(one, Rescaling.identity(1)),
            )
            for one in header["margins"]
        }
        dependence = {(int(first), int(second)): next(curves) for first, second in header["dependence"]}
        return cls(base, covariates, margins, dependence, next(curves, None))


def described_maps(maps: Rescaling) -> Header:
    """Its fields that are no arrays."""
    bounds = [None if np.isinf(end) else end for end in (maps.support.low, maps.support.high)]
    own = {name: getattr(maps, name) for name in ("centre", "reaches", "logarithmic")}
    return own | {"bounds": bounds, "grid": maps.support.grid}


def rebuilt_maps(header: Header, arrays: Rescaling) -> Rescaling:
    support, (lower, upper) = Support(*checked_limits(header["bounds"]), Grid(*header["grid"])), header["reaches"]
    return Rescaling(
        *arrays[:4], float(header["centre"]), (float(lower), float(upper)), header["logarithmic"] is True, support
    )
