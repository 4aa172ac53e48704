"""Small tables to try the package on. They are simulated, so their truth is known and anyone may copy them.

- floods.csv: 60 annual maxima of a river's peak (m³/s) and volume (million m³), three of them missing. The copula is
  Gumbel(1.9), and the margins GEV with (location, scale, shape) = (420, 130, 0.1) and (55, 19, -0.02).
- claims.csv: 800 claims on a building and its contents, in thousands. The copula is Gumbel(1.5); the margins are
  log-logistic with shape 2.6 and median 40, and lognormal with sigma 0.9 and median 22.
- estuary.csv: 30 years of daily rain (mm) and surge (m), with a hole of a year. Storms last several days and are of two
  types, each with its season; the surge follows the rain by up to a day.
  `python -m experiments.accuracy.records` writes it.
"""

from pathlib import Path

from jaxcopula._core.checks import one_of


def example_file(name: str) -> Path:
    """Where one of the package's simulated tables is.

    Parameters
    ----------
    name : "floods.csv", "claims.csv" or "estuary.csv"

    Returns
    -------
    Its path.

    Examples
    --------
    >>> list(jc.read_table(jc.example_file("claims.csv")))
    ['building', 'contents']
    """
    return Path(__file__).with_name(one_of("name", name, ("floods.csv", "claims.csv", "estuary.csv")))
