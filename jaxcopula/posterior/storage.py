"""Save and load posteriors, in the format of docs/file-format.md."""

import os
from dataclasses import asdict
from typing import Any

import numpy as np

from jaxcopula import __version__
from jaxcopula.checks import MAX_ORDER, one_of, whole_number
from jaxcopula.copulas.bases import Basis, Bernstein, Hats, Indicator, Refinement
from jaxcopula.data.margins import NAMES, Histogram
from jaxcopula.data.observations import Observations
from jaxcopula.posterior import archive
from jaxcopula.posterior.result import Averaging, Posterior, Running, Settings

FORMAT = "jaxcopula posterior"
VERSION = 1
_BASES: dict[str, Any] = {kind.__name__.lower(): kind for kind in (Indicator, Bernstein, Hats, Refinement)}
_OPTIONAL = ("coefficients", "orders", "counts", "margin_draws", "statistic_mean", "statistic_draws")
_BY_ORDER = ("probabilities", "log_evidence", "log_evidence_mcse")
_EDGES = ("first_edges", "second_edges")


class _NewerFile(ValueError):
    pass


def save(post: Posterior, path: str | os.PathLike[str]) -> None:
    # Floats that may not be finite go in arrays, since JSON has no words for them.
    arrays = post.running._asdict() | {name: getattr(post, name) for name in _OPTIONAL}
    margins, rows = post.settings.margins, post.observations
    if isinstance(margins, Histogram):
        arrays |= dict(zip(_EDGES, margins.edges, strict=True))
        margins = "histogram"
    elif isinstance(margins, tuple | list):
        margins = [_describe(one) for one in margins]
    if rows is not None:
        arrays["observations"] = rows.values
    if post.averaging is not None:
        arrays |= {name: np.array(list(getattr(post.averaging, name).items())) for name in _BY_ORDER}
        arrays["log_bayes_factor"] = post.averaging.log_bayes_factor
    arrays = {name: array for name, array in arrays.items() if array is not None}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "settings": post.settings._asdict() | {"margins": margins},
        "basis": {"kind": type(post.basis).__name__.lower()} | asdict(post.basis),
        "observations": None if rows is None else {"names": rows.names, "dropped": rows.dropped},
        "arrays": list(arrays),
    }
    archive.write(path, header, arrays)


def load(path: str | os.PathLike[str]) -> Posterior:
    """The posterior that `Posterior.save` wrote. No code is run from the file; a damaged one raises ValueError."""
    with open(path, "rb") as file:
        try:
            reader = archive.Reader(file)
            header = reader.header()
            one_of("its format", header["format"], [FORMAT])
            if whole_number("its version", header["version"], 1) > VERSION:
                raise _NewerFile(header["version"])
            return _build(header, reader.arrays(header["arrays"]))
        except _NewerFile as error:
            problem = f"has format version {error}, and this jaxcopula reads up to {VERSION}; upgrade jaxcopula"
        except MemoryError:
            raise
        except Exception as error:  # zipfile, json and NumPy each have several ways to refuse bad bytes
            reason = f"missing: {error.args[0]}" if isinstance(error, KeyError) else str(error) or "it ends early"
            problem = f"is damaged, or is not a saved jaxcopula fit ({reason})"
    raise ValueError(f"{os.fspath(path)!r} {problem}")


def _build(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Posterior:
    settings, basis = Settings(**header["settings"]), _basis(header["basis"], len(arrays["mean"]))
    for name in ("chains", "draws", "warmup", "thin", "seed"):
        whole_number(name, getattr(settings, name))
    if _EDGES[0] in arrays:
        settings = settings._replace(margins=Histogram(*(arrays[name] for name in _EDGES)))
    elif isinstance(settings.margins, list):
        first, second = (_family(one["name"])(*one["args"], **one["kwds"]) for one in settings.margins)
        settings = settings._replace(margins=(first, second))
    elif settings.margins is not None:
        one_of("margins", settings.margins, NAMES)
    _require_consistent(arrays, settings, basis)
    rows = averaging = None
    if about := header["observations"]:
        first, second = map(str, about["names"])
        rows = Observations(arrays["observations"], (first, second), whole_number("dropped", about["dropped"]))
    if "probabilities" in arrays:
        by_order = {name: {int(m): value for m, value in arrays[name].tolist()} for name in _BY_ORDER}
        averaging = Averaging(**by_order, log_bayes_factor=float(arrays["log_bayes_factor"]))
    running = Running(arrays["mean"], arrays["sd"], arrays["mcse"], float(arrays["rhat"]), float(arrays["acceptance"]))
    optional = {name: arrays.get(name) for name in _OPTIONAL}
    return Posterior(settings, basis, running, observations=rows, averaging=averaging, **optional)


def _basis(described: dict[str, Any], size: int) -> Basis:
    kind = _BASES[one_of("basis", described["kind"], _BASES)]
    if kind is Refinement:
        return Refinement(tuple(whole_number("m", m, 1, MAX_ORDER) for m in described["orders"]))
    size = whole_number("the basis size", described["size"], 1, min(size, MAX_ORDER))
    return kind(size, whole_number("grid", described["grid"], 0, MAX_ORDER)) if kind is Hats else kind(size)


def _require_consistent(arrays: dict[str, np.ndarray], settings: Settings, basis: Basis) -> None:
    """Checksums catch accidents. This catches parts that are whole, but do not belong together."""
    run, square = (settings.chains, settings.draws), (basis.size, basis.size)
    shapes: dict[str, tuple[int | None, ...]] = dict.fromkeys(("mean", "sd", "mcse"), square)
    shapes |= {"orders": run, "observations": (None, 2), "margin_draws": (*run, 2, None), "counts": (None, None)}
    shapes["coefficients"] = run + ((None, None) if "orders" in arrays else square)
    for name in shapes.keys() & arrays.keys():
        shape, wanted = arrays[name].shape, shapes[name]
        if len(shape) != len(wanted) or any(b not in (a, None) or not a for a, b in zip(shape, wanted, strict=True)):
            raise ValueError(f"{name} has the shape {shape}, which does not match the header")
        if name not in ("sd", "mcse") and not np.isfinite([arrays[name].min(), arrays[name].max()]).all():
            raise ValueError(f"{name} is not finite")
    if "orders" in arrays and "coefficients" in arrays:
        for m in np.unique(arrays["orders"]):
            whole_number("m", m, 1, min(arrays["coefficients"].shape[2:]))
    if "margin_draws" in arrays and max(map(len, settings.margins.edges)) > arrays["margin_draws"].shape[-1]:
        raise ValueError("margin_draws does not match the histogram edges")


def _family(name: str) -> Any:
    from scipy import stats  # slow to load

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(f"scipy.stats has no continuous distribution {name!r}")
    return family


def _describe(margin: Any) -> dict[str, Any]:
    family = getattr(margin, "dist", margin)
    try:
        if type(family) is type(_family(family.name)):
            args = [float(value) for value in getattr(margin, "args", ())]
            kwds = {key: float(value) for key, value in getattr(margin, "kwds", {}).items()}
            return {"name": family.name, "args": args, "kwds": kwds}
    except (AttributeError, TypeError, ValueError):
        pass
    raise ValueError(
        f"cannot save the margin {margin!r}: without pickle, only frozen SciPy distributions such as "
        'scipy.stats.gamma(2, scale=3) can be stored; fit its cdf values with margins="uniform" instead'
    )
