"""The benchmark's copulas. The prior and its calibration were set on the paper's families and on `TUNING` alone."""

from typing import NamedTuple

from experiments.accuracy import mechanisms
from experiments.accuracy.constructions import (
    Bumps,
    Galambos,
    Glued,
    HuslerReiss,
    Khoudraji,
    Mixture,
    OrdinalSum,
    Plackett,
    Truth,
    Wave,
)
from experiments.accuracy.mechanisms import Mechanism
from jaxcopula.families import BB1, BB6, BB7, BB8, Clayton, Frank, Gaussian, Gumbel, Joe, Rotated, Student, Tawn

Models = dict[str, Truth]
INDEPENDENT, COMONOTONE, COUNTERMONOTONE = Gaussian(0.0), Gaussian(1.0), Gaussian(-1.0)


class Collection(NamedTuple):
    families: Models  # those of pyvinecopulib
    no_family: Models
    tails: Models  # for the upper corner, with and without tail dependence
    mechanisms: list[Mechanism]


def _named(*copulas: Truth) -> Models:
    return {repr(copula): copula for copula in copulas}


HELD_OUT = Collection(
    families=_named(
        Gaussian(0.55),
        Student(0.6, 3),
        Student(-0.8, 2),
        Frank(-6.5),
        Clayton(1.3),
        Gumbel(2.4),
        Joe(2.5),
        Rotated(Joe(3.5), 90),
        BB1(0.6, 1.6),
        BB6(1.5, 1.5),
        Rotated(BB7(2, 1.5), 270),
        BB8(5, 0.8),
        Tawn(4, 0.9, 0.5),
        Rotated(Tawn(3, 0.5, 1), 180),
    ),
    no_family={
        "Khoudraji Gaussian": Khoudraji(Gaussian(0.95), (0.55, 0.9)),
        "Khoudraji Frank": Khoudraji(Frank(18.0), (0.95, 0.6)),
        "V-shaped ridge": Glued(Gumbel(2.5), Frank(-7.0), 0.6),
        "Winding ridge": Wave(3, 0.9),
        "Clayton + Gumbel": Mixture(Clayton(4.0), Gumbel(1.5), 0.5),
        "Gaussian + negative Gaussian": Mixture(Gaussian(0.85), Gaussian(-0.5), 0.75),
        "Frank + rotated Joe": Mixture(Frank(-8.0), Rotated(Joe(2.0), 270), 0.4),
        "Marshall-Olkin": Khoudraji(COMONOTONE, (0.5, 0.8)),
        "Frank + comonotone": Mixture(Frank(2.0), COMONOTONE, 0.75),
        "Two blocks": OrdinalSum(Gaussian(-0.3), Clayton(1.0), 0.35),
        "Bumps": Bumps((0.65, 0.4), 0.33),
        "Gumbel + bumps": Mixture(Gumbel(3.0), Bumps((0.3, 0.7), 0.28), 0.5),
    },
    tails={
        **_named(
            Gumbel(1.7),
            Gumbel(3.0),
            Joe(2.2),
            Student(0.6, 3),
            Student(0.3, 8),
            BB1(0.6, 1.6),
            Rotated(Clayton(1.3), 180),
            Tawn(2.5, 0.9, 0.5),
            HuslerReiss(1.6),
            Gaussian(0.55),
            Gaussian(0.85),
            Frank(6.5),
            Clayton(1.3),
            Rotated(Gumbel(1.7), 180),
            BB8(5, 0.8),
            Plackett(12.0),
        ),
        "Clayton + Gumbel": Mixture(Clayton(4.0), Gumbel(1.5), 0.5),
        "Frank + Student": Mixture(Frank(5.0), Student(0.7, 3), 0.6),
        "Marshall-Olkin": Khoudraji(COMONOTONE, (0.5, 0.8)),
        "Khoudraji Frank": Khoudraji(Frank(18.0), (0.95, 0.6)),
    },
    mechanisms=mechanisms.HELD_OUT,
)

TUNING = Collection(
    families=_named(
        Gaussian(0.3),
        Gaussian(-0.8),
        Student(0.5, 4),
        Frank(4.0),
        Clayton(3.0),
        Rotated(Gumbel(1.5), 90),
        Gumbel(2.0),
        Joe(2.0),
        BB1(1.0, 1.3),
        BB6(2, 1.3),
        BB7(1.5, 0.8),
        BB8(3, 0.9),
        BB8(6, 0.6),
        Tawn(2.5, 1, 0.4),
        Tawn(5, 0.6, 0.8),
    ),
    no_family={
        "Khoudraji Clayton": Khoudraji(Clayton(6.0), (0.9, 0.5)),
        "Khoudraji Gaussian": Khoudraji(Gaussian(0.9), (0.95, 0.7)),
        "Tent": Glued(Gaussian(0.9), Gaussian(-0.9), 0.35),
        "Winding ridge": Wave(2),
        "Gaussian + Joe": Mixture(Gaussian(-0.6), Joe(4.0), 0.4),
        "Clayton + survival Clayton": Mixture(Clayton(3.0), Rotated(Clayton(1.5), 180), 0.6),
        "Frank + Frank": Mixture(Frank(15.0), Frank(-4.0), 0.5),
        "Marshall-Olkin": Khoudraji(COMONOTONE, (0.7, 0.3)),
        "Frechet": Mixture(Mixture(COMONOTONE, COUNTERMONOTONE, 0.7), INDEPENDENT, 0.5),
        "Negative Clayton": Clayton(-0.6),
        "Two blocks": OrdinalSum(INDEPENDENT, Gumbel(1.5), 0.55),
        "Bumps": Bumps((0.3, 0.3), 0.28),
        "Gaussian + bumps": Mixture(Gaussian(0.7), Bumps((0.7, 0.3), 0.3), 0.4),
    },
    tails={
        **_named(
            Gumbel(1.3),
            Gumbel(2.0),
            Joe(1.3),
            Joe(1.6),
            Joe(3.0),
            Student(0.5, 4),
            Student(0.7, 12),
            BB7(1.5, 0.8),
            Galambos(1.0),
            Gaussian(0.0),
            Gaussian(0.3),
            Gaussian(0.7),
            Gaussian(-0.3),
            Frank(4.0),
            Clayton(3.0),
            BB8(3, 0.9),
            Plackett(6.0),
        ),
        "Gaussian + Gumbel": Mixture(Gaussian(0.5), Gumbel(2.0), 0.6),
        "Frank + Joe": Mixture(Frank(5.0), Joe(3.0), 0.75),
        "Khoudraji Gaussian": Khoudraji(Gaussian(0.9), (0.95, 0.7)),
        "Khoudraji Clayton": Khoudraji(Clayton(6.0), (0.9, 0.5)),
        "Two blocks": OrdinalSum(INDEPENDENT, Gumbel(1.5), 0.55),
    },
    mechanisms=mechanisms.TUNING,
)
