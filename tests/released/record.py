"""Record what a release offers: its names, arguments and flags, and a small saved fit of each model.

Run it with the release's own code on the path: `python tests/released/record.py FOLDER`.
"""

import argparse
import inspect
import json
import sys
import warnings
from enum import EnumType
from pathlib import Path
from types import ModuleType

import numpy as np

import jaxcopula as jc
from jaxcopula.cli.arguments import parser


def saved_fits():
    """A short run of each model on asymmetric data, by the name of its file."""
    from scipy import stats

    margins = stats.expon(scale=10), stats.norm(5, scale=2)
    u = jc.MatrixCopula([[0.6, 0.3, 0.1], [0.0, 0.5, 0.5], [0.4, 0.2, 0.4]]).sample(60)
    data = {"rain": np.append(margins[0].ppf(u[:, 0]), np.nan), "flow": np.append(margins[1].ppf(u[:, 1]), 1)}
    run = {"chains": 2, "draws": 6, "seed": 3}
    models = {
        "smooth": {"m": 9},
        "smooth_default": {"chains": 1, "draws": 4},
        "smooth_known": {"m": 9, "margins": margins},
        "smooth_unkept": {"m": 9, "keep_draws": False},
        "jeffreys": {"prior": "jeffreys", "m": 3, "statistic": jc.polytope.radius, "keep_statistic": True},
        "uniform_float32": {"prior": "uniform", "m": 3, "dtype": "float32"},
        "helmert": {"kernel": "helmert", "m": 3},
        "custom": {"prior": lambda p: -5 * ((p - p.T) ** 2).sum(), "m": 3},
        "permutations": {"prior": "permutations", "m": 3},
        "bernstein": {"basis": "bernstein", "m": 3},
        "rank": {"prior": "jeffreys", "margins": "rank", "m": 3},
        "histogram": {"margins": "histogram", "m": 3},
        "average": {"m": "average", "m_max": 4},
    }
    for name, arguments in models.items():
        yield name, jc.fit(data, **run | arguments)
    yield "counts", jc.sample_posterior(jc.cell_counts(data, 3), **run)


def readings(post):
    """What a user would read off a fit, as plain data."""
    points = [[0.3, 0.6], [0.6, 0.3], [0.97, 0.95]]
    x, y = (0.6, 0.3) if post.observations is None else (9.0, 4.0)
    found = {"mean": post.mean, "cdf": post.copula.cdf(points), "pdf": post.copula.pdf(points)}
    found["log_score"] = post.log_score([[x, y]])
    if post.coefficients is not None:
        found["last_draw"] = post.draws[-1, -1]
        found["tau"] = post.interval("kendall_tau")
        found["band"] = post.cdf_band(points, simultaneous=True)
        found["exceedance"] = post.exceedance(x, y)
        found["conditional"] = post.conditional_exceedance(y, given=1, above=x)
    return {name: np.asarray(value).tolist() for name, value in found.items()} | {"summary": post.summary().to_dict()}


def public_names():
    """Each public name by its dotted path, with its parameters if it has any."""
    found = {}

    def visit(path, value):
        found[path] = _parameters(value)
        for name, member in _members(value):
            visit(f"{path}.{name}", member)

    for name in jc.__all__:
        visit(name, getattr(jc, name))
    return found


def _members(value):
    if inspect.isclass(value):
        ours = [base for base in value.__mro__ if base.__module__.startswith("jaxcopula")]
        names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
        return [(name, getattr(value, name, None)) for name in sorted(names) if not name.startswith("_")]
    if not isinstance(value, ModuleType):
        return []
    if value.__name__.startswith("jaxcopula.kernels."):
        names = ["prepare", "init", "step"]
    else:
        own = [name for name, one in vars(value).items() if getattr(one, "__module__", "") == value.__name__]
        names = getattr(value, "__all__", own)
    return [(name, getattr(value, name)) for name in names if not name.startswith("_")]


def _parameters(value):
    """Each parameter as "name kind" or "name kind default"."""
    if isinstance(value, EnumType):  # whose signature is Python's, and differs between its versions
        return None
    try:
        parameters = list(inspect.signature(value, follow_wrapped=False).parameters.values())
    except (TypeError, ValueError):
        return None
    return [
        " ".join([one.name, one.kind.name.lower(), *[repr(one.default)] * (one.default is not one.empty)])
        for one in parameters
    ]


def flags():
    """Each command's arguments by their spellings."""
    [commands] = [action for action in parser()._actions if isinstance(action, argparse._SubParsersAction)]
    return {
        f"{name} {spelling}": {"default": action.default, "nargs": action.nargs, "choices": list(action.choices or ())}
        for name, command in commands.choices.items()
        for action in command._actions
        for spelling in action.option_strings or [action.dest]
    }


def _write(path, entries):
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    _write(folder / "names.json", public_names())
    _write(folder / "flags.json", flags())
    expected = {}
    for name, post in saved_fits():
        post.save(folder / f"{name}.fit")
        expected[name] = readings(post)
    _write(folder / "readings.json", expected)
