"""Save and load vines, in the format of docs/file-format.md."""

import os
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jaxcopula.checks import whole_number
from jaxcopula.data.wide import Table
from jaxcopula.posterior import Posterior
from jaxcopula.reports import saved_tails, storage
from jaxcopula.reports.archive import Header
from jaxcopula.reports.storage import Arrays
from jaxcopula.vines.draws import FittedPair, VineDraws
from jaxcopula.vines.record import VineRecord

FORMAT = "jaxcopula vine"
V = TypeVar("V", bound=VineRecord)


def save(vine: VineRecord, path: str | os.PathLike[str]) -> None:
    """Write a file that `jaxcopula.load` reads. It includes the rows of data.

    Parameters
    ----------
    path : where to write. If this fails, an earlier file there is left whole.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> vine.save("example.vine")
    >>> jc.load("example.vine").names == vine.names
    True
    """
    draws, table = vine.vine_draws, vine.table
    edges = draws.trees.edges(vine.truncation)
    arrays = {"observations": table.values, "structure": draws.trees.matrix} | table.design.arrays()
    arrays["doubts"] = np.reshape([draws.doubts[edge] for edge in edges if edge in draws.doubts], (-1, draws.count))
    tails, tail_draws = saved_tails.describe(vine.tails)
    if tail_draws is not None:
        arrays["tail_draws"] = tail_draws
    pairs = {}
    for edge, pair in draws.fitted.items():
        name = _folder(edge.first, edge.second)
        pairs[name], own = storage.describe(pair.posterior)
        arrays |= {f"{name}/{key}": array for key, array in (own | {"order": pair.order}).items()}
    header = {
        "settings": storage.describe_settings(vine.settings),
        "observations": {"names": table.names, "dropped": table.dropped},
        "truncation": vine.truncation,
        "tails": tails,
        "pairs": pairs,
    }
    storage.write(path, FORMAT, header, arrays)


def rebuild(kind: Callable[..., V], header: Header, arrays: Arrays) -> V:
    from jaxcopula.vines.hosting import given_trees

    table = _table(header["observations"], arrays)
    settings = storage.rebuild_settings(header["settings"], arrays, len(table.names))
    trees, depth = given_trees(arrays["structure"], table.names)
    depth, count = whole_number("truncation", header["truncation"], 0, depth), settings.chains * settings.draws
    by_folder: dict[str, Arrays] = {}
    for path, array in arrays.items():
        folder, _, key = path.rpartition("/")
        by_folder.setdefault(folder, {})[key] = array

    fitted, independent = {}, []
    for edge in trees.edges(depth):
        if (name := _folder(edge.first, edge.second)) in header["pairs"]:
            fitted[edge] = _pair(header["pairs"][name] | {"version": header["version"]}, by_folder[name], count)
        else:
            independent.append(edge)
    doubts = arrays["doubts"]
    if len(fitted) != len(header["pairs"]) or doubts.shape != (len(independent), count) or not (abs(doubts) < 1).all():
        raise ValueError("its pairs do not match its structure")
    draws = VineDraws(trees, fitted, dict(zip(independent, doubts, strict=True)), count)
    return kind(settings, table, draws, depth, saved_tails.rebuild(header["tails"], arrays, table, count))


def _folder(first: int, second: int) -> str:
    return f"pair-{first + 1}-{second + 1}"


def _table(about: Header, arrays: Arrays) -> Table:
    values, names = arrays["observations"], tuple(map(str, about["names"]))
    if values.shape[1:] != (len(names),) or np.isinf(values).any() or np.isnan(values).all(0).any():
        raise ValueError("observations does not match the header")
    return Table(values, names, storage.rebuild_design(arrays, values.shape), whole_number("dropped", about["dropped"]))


def _pair(header: Header, arrays: Arrays, count: int) -> FittedPair:
    post, order = storage.rebuild(Posterior, header, arrays), arrays["order"]
    if post.shapes is None or post.draw_count != count or not np.array_equal(np.sort(order), np.arange(count)):
        raise ValueError("a pair's draws do not match the vine's")
    return FittedPair(post, order.astype(int))
