"""Open a saved fit of either kind."""

import os
from collections.abc import Callable
from typing import Any

from jaxcopula.posterior import result as pair_result
from jaxcopula.reports import storage
from jaxcopula.vines import result as vine_result

_BUILDERS: dict[str, Callable[..., object]] = {**pair_result.BUILDERS, **vine_result.BUILDERS}


def load(path: str | os.PathLike[str]) -> pair_result.Posterior | Any:  # with `Vine`, callers would have to narrow it
    """Read a file that `save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : a file from this release or an earlier one

    Returns
    -------
    The `Posterior`, or the `Vine`, that was saved.

    Examples
    --------
    >>> jc.fit(jc.families.Gumbel(2.0).sample(200)).save("example.fit")
    >>> len(jc.load("example.fit").observations)
    200
    """
    return storage.read(path, _BUILDERS)
