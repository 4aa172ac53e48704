"""Record what a release offers: its names, arguments, flags and import paths, and a small saved fit of each model.

Run it with the release's own code on the path: `python tests/released/record.py FOLDER`. With `--fits`, it records
only the fits, and of those only the ones that format 2 did not have or saved in another way.
"""

import argparse
import inspect
import json
import sys
import warnings
from enum import EnumType
from functools import partial
from importlib import import_module
from itertools import chain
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
    yield from fits_that_save_parameters()


def fits_that_save_parameters():
    """Their answers rest on how those are decoded: the knots, the features, the bootstrap's streams and its gain."""
    rng, run = np.random.default_rng(5), {"chains": 2, "draws": 12, "seed": 3}
    u = jc.families.Tawn(3.0, 0.4, 0.9).sample(300, seed=1)
    rain, flow = -10 * np.log1p(-u[:, 0]), 5 - 2 * np.log(-np.log(u[:, 1]))
    data, gappy = {"rain": rain, "flow": flow}, {"rain": np.where(np.arange(300) < 5, np.nan, rain), "flow": flow}
    limits = rng.uniform(5, 40, 300)
    cut = {"rain": np.minimum(rain, limits), "flow": flow}
    design = {"censored": {"rain": rain > limits}, "weights": rng.uniform(0.5, 2, 300)}
    yield "every_family", jc.sample_prior(9, "smooth", chains=4, draws=60, seed=3)
    yield "strong", jc.fit(jc.families.Rotated(jc.families.Clayton(9.0), 90).sample(300, seed=2) * [20, 8], **run)
    yield "gev", jc.fit(gappy, tails="gev", **run)
    yield "pareto_transposed", jc.fit({"flow": flow, "rain": rain}, tails="pareto", **run).transposed()
    yield "censored_weighted", jc.fit(cut, tails="pareto", **design, **run)
    yield "serial", jc.fit({name: np.convolve(one, [0.6, 0.4]) for name, one in data.items()}, serial=True, **run)
    yield "frequencies", jc.fit({"rain": rain // 3 * 3, "flow": flow}, frequencies=rng.integers(1, 4, 300), **run)
    more = {"level": (flow - rain / 8 + rng.normal(size=300)).round(), "wind": rng.gamma(3, size=300)}
    yield "vine", jc.fit_vine(gappy | more, tails={"rain": "pareto", "flow": "gev"}, **run)
    yield "vine_censored_weighted", jc.fit_vine(cut | more, truncation=2, **design, **run)


def fits_since_format_3():
    rng, run = np.random.default_rng(6), {"chains": 2, "draws": 12, "seed": 3}
    u = jc.families.Tawn(3.0, 0.4, 0.9).sample(300, seed=1)
    rain, flow = -10 * np.log1p(-u[:, 0]), 5 - 2 * np.log(-np.log(u[:, 1]))
    data, year = {"rain": rain, "flow": flow}, np.linspace(1980, 2020, 300)
    yield "plain", jc.fit(data, **run)
    yield "weak", jc.fit(jc.families.Frank(0.8).sample(120, seed=4) * [20, 8], **run)
    yield "every_family", jc.sample_prior(9, "smooth", chains=4, draws=60, seed=3)
    yield "one_family", jc.fit(data, "gumbel", **run)
    rounded = {"rain": np.maximum(rain - 3, 0).round(1), "flow": flow}
    bounded = jc.fit(rounded, tails="pareto", bounds={"rain": (0, 200)}, per_year=5, **run)
    yield "bounded_tails", bounded
    yield "shifted", bounded.shifted(flow=0.5)
    entries = np.column_stack([rng.uniform(0, 4, 300), rng.uniform(1, 3.5, 300)])
    seen = (np.column_stack([rain, flow]) > entries).all(1)
    yield "truncated", jc.fit({name: one[seen] for name, one in data.items()}, truncated=entries[seen], **run)
    moving = jc.fit({"rain": rain, "flow": flow + 0.04 * (year - 2000), "year": year}, covariates=["year"], **run)
    yield "covariates", moving
    yield "covariates_at", moving.at(year=2015)
    record = jc.read_table(jc.example_file("estuary.csv"), time="date")
    yield "events", jc.fit(jc.events({name: one[:3653] for name, one in record.items()}), **run)
    yield "margin", jc.fit_margin({"flow": flow}, tails="gev", **run)
    more = {"level": (flow - rain / 8 + rng.normal(size=300)).round(), "wind": rng.gamma(3, size=300)}
    yield "vine", jc.fit_vine(data | more, tails={"rain": "pareto", "flow": "gev"}, **run)


def questions(fit):
    """What a user would read off a fit, each as a function of no arguments."""
    if len(fit.names) == 1:
        asked = _of_a_margin(fit)
    elif len(fit.names) > 2:
        asked = _of_a_vine(fit)
    elif fit.context.regression is not None:
        asked = _of_a_pair(fit.at(year=1990)) | {"varies": lambda: _log_factor(fit, "dependence varies")}
    else:
        asked = _of_storms(fit) if fit.context.events is not None else _of_a_pair(fit)
    return asked | {"summary": lambda: fit.summary().to_dict()}


def _log_factor(fit, hypothesis):
    return fit.probability(hypothesis).log_bayes_factor


def _of_a_margin(fit):
    return {"return_levels": lambda: fit.return_level([10, 100]), "exceedance": lambda: fit.exceedance(9.0)}


def _of_storms(site):
    return {
        "taus": lambda: site.values("kendall_tau"),
        "return_period": lambda: site.return_period(80, 0.9),
        "return_levels": lambda: [site.return_level(100, of=column) for column in (1, 2)],
        "simulated_design_event": lambda: site.design_event(100),
    }


def _of_a_pair(post):
    points = [[0.3, 0.6], [0.6, 0.3], [0.97, 0.95]]
    x, y = (0.6, 0.3) if post.observations is None else (9.0, 4.0)
    asked = {
        "mean": lambda: post.mean,
        "cdf": lambda: post.copula.cdf(points),
        "pdf": lambda: post.copula.pdf(points),
        "log_score": lambda: post.log_score([[x, y]]),
    }
    if post.coefficients is None:
        return asked
    asked |= {
        "last_draw": lambda: post.draws[-1, -1],
        "tau": lambda: post.interval("kendall_tau"),
        "taus": lambda: post.values("kendall_tau"),
        "tail_dependence": lambda: post.values("upper_tail_dependence"),
        "corners": lambda: np.log(post.cdf_draws([[1e-4, 3e-4]]) + 1e-30),
        "band": lambda: post.cdf_band(points, simultaneous=True),
        "exceedance": lambda: post.exceedance(x, y),
        "kendall": lambda: post.return_period(x, y, "kendall"),
        "conditional": lambda: post.conditional_exceedance(y, given=1, above=x),
        "conditional_quantile": lambda: post.conditional_quantile([0.3, 0.6], given=2, at=y),
        "quantile": lambda: post.quantile(0.7, of=2),
        "sample": lambda: post.sample(4, seed=1),
        "simulated_quantile": lambda: post.quantile(0.7, of=lambda a, b: a + 2 * b),
    }
    if post.copula_draws.family_parameters:
        asked["parameters"] = lambda: list(post.parameters().values())
    for hypothesis in ("independence", "exchangeability"):
        asked[f"factor_of_{hypothesis}"] = partial(_log_factor, post, hypothesis)
    if post.tails:
        asked["far_exceedance"] = lambda: post.return_period(60, 16)
        asked["return_levels"] = lambda: [post.quantile(0.999, of=column) for column in (1, 2)]
        asked["simulated_design_event"] = lambda: post.design_event(100)
    return asked


def _of_a_vine(vine):
    points = [[0.3, 0.6, 0.5, 0.2], [0.97, 0.95, 0.6, 0.9]]
    return {
        "pdf": lambda: vine.copula.pdf(points),
        "rosenblatt": lambda: vine.copula.rosenblatt(points),
        "taus": lambda: [pair.values("kendall_tau") for pair in vine.pairs.values()],
        "quantiles": lambda: [vine.quantile(0.95, of=column) for column in vine.names],
        "sample": lambda: vine.sample(40, seed=1),
        "simulated_exceedance": lambda: vine.exceedance({"rain": 9.0, "flow": 6.0, "level": 4.0}),
        "simulated_quantile": lambda: vine.quantile(0.9, of=lambda rows: rows.sum(1)),
    }


def as_data(value):
    return value if isinstance(value, dict) else np.asarray(value).tolist()


def import_paths():
    """Each module of the package, with the public names that it holds."""
    root, public = Path(jc.__file__).parent, {name: getattr(jc, name) for name in jc.__all__}
    public |= {name: getattr(jc.families, name) for name in jc.families.__all__}
    found = {}
    for file in sorted(root.rglob("*.py")):
        path = ".".join(file.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
        if not path.endswith("__main__"):
            own = [name for name, value in public.items() if getattr(value, "__module__", None) == path]
            found[path] = sorted({*own, *getattr(import_module(path), "__all__", ())})
    return found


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


def flags(command=None, prefix=""):
    """Each command's arguments by their spellings, and those of the questions of `ask`."""
    found = {}
    for action in (command or parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                found |= flags(inner, f"{prefix}{name} ")
        for spelling in action.option_strings or [action.dest]:
            choices = list(action.choices or ())
            found[prefix + spelling] = {"default": action.default, "nargs": action.nargs, "choices": choices}
    return found


def _write(path, entries):
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text(f"{{\n{lines}\n}}\n")


def _answered(fit):
    """Without the questions that this kind of fit refuses."""
    for key, ask in questions(fit).items():
        try:
            yield key, as_data(ask())
        except ValueError as error:
            print(f"no {key}: {error}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, only_fits = Path(sys.argv[1]), "--fits" in sys.argv
    folder.mkdir(exist_ok=True)
    if not only_fits:
        _write(folder / "names.json", public_names())
        _write(folder / "flags.json", flags())
        _write(folder / "paths.json", import_paths())
    expected = {}
    for name, fit in chain(() if only_fits else saved_fits(), fits_since_format_3()):
        fit.save(folder / f"{name}.fit")
        expected[name] = dict(_answered(fit))
    _write(folder / "readings.json", expected)
