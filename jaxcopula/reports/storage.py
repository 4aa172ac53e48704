"""Save and load posteriors, in the format of docs/file-format.md."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any, TypeVar

import numpy as np

from jaxcopula.checks import MAX_ORDER, one_of, whole_number
from jaxcopula.copulas.bases import Basis, Bernstein, Hats, Indicator, Refinement
from jaxcopula.data.assumptions import NAMES, Distribution, Histogram
from jaxcopula.data.design import Design
from jaxcopula.data.observations import Observations
from jaxcopula.draws.running import Averaging, Running
from jaxcopula.reports import archive, saved_shapes, saved_tails
from jaxcopula.reports.record import Omitted, R, Record, Settings, held
from jaxcopula.version import __version__

Arrays = dict[str, np.ndarray]
Saved = TypeVar("Saved")

FORMAT = "jaxcopula posterior"
VERSION = 2
_BASES: dict[str, type[Basis]] = {kind.__name__.lower(): kind for kind in (Indicator, Bernstein, Hats, Refinement)}
_OPTIONAL = ("coefficients", "orders", "counts", "margin_draws", "statistic_mean", "statistic_draws")
_BY_ORDER = ("probabilities", "log_evidence", "log_evidence_mcse")
_EDGES = ("first_edges", "second_edges")


class _NewerFile(ValueError):
    pass


def save(post: Record, path: str | os.PathLike[str]) -> None:
    """Write a file that `jaxcopula.load` reads. It includes the rows of data.

    Parameters
    ----------
    path : where to write. If this fails, an earlier file there is left whole.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.save("example.fit")
    >>> jc.load("example.fit").settings == post.settings
    True
    """
    write(path, FORMAT, *describe(post))


def write(path: str | os.PathLike[str], kind: str, header: archive.Header, arrays: Arrays) -> None:
    stamp = {"format": kind, "version": VERSION, "written_by": __version__}
    archive.write(path, stamp | header | {"arrays": list(arrays)}, arrays)


def describe(post: Record) -> tuple[archive.Header, Arrays]:
    # Floats that may not be finite go in arrays, since JSON has no words for them.
    arrays = post.running._asdict() | {name: held(post)[name] for name in _OPTIONAL}
    margins, rows = post.settings.margins, post.observations
    if isinstance(margins, Histogram):
        arrays |= dict(zip(_EDGES, margins.edges, strict=True))
    if rows is not None:
        arrays["observations"] = rows.values
        arrays["partial"] = rows.partial
        arrays |= rows.design.arrays()
    tails, arrays["tail_draws"] = saved_tails.describe(post.tails)
    if post.averaging is not None:
        arrays |= {name: np.array(list(getattr(post.averaging, name).items())) for name in _BY_ORDER}
        arrays["log_bayes_factor"] = post.averaging.log_bayes_factor
    shapes = None
    if post.shapes is not None:
        shapes, shape_arrays = saved_shapes.describe(post.shapes)
        shapes["kept"] = arrays["coefficients"] is Omitted.IN_SHAPES
        arrays |= shape_arrays
    arrays = {name: array for name, array in arrays.items() if array is not None and array is not Omitted.IN_SHAPES}
    header = {
        "settings": describe_settings(post.settings),
        "basis": {"kind": type(post.basis).__name__.lower()} | asdict(post.basis),
        "observations": None
        if rows is None
        else {"names": rows.names, "dropped": rows.dropped, "inflation": rows.inflation},
        "shapes": shapes,
        "tails": tails,
    }
    return header, arrays


def describe_settings(settings: Settings) -> archive.Header:
    described: object = settings.margins
    if isinstance(described, Histogram):
        described = "histogram"
    elif isinstance(described, tuple | list):
        described = [_describe(one) for one in described]
    return settings._asdict() | {"margins": described}


def read(path: str | os.PathLike[str], builders: Mapping[str, Callable[[archive.Header, Arrays], Saved]]) -> Saved:
    """What `write` wrote, from the builder for its format."""
    with open(path, "rb") as file:
        try:
            reader = archive.Reader(file)
            header = reader.header()
            build = builders[one_of("its format", header["format"], builders)]
            if whole_number("its version", header["version"], 1) > VERSION:
                raise _NewerFile(header["version"])
            return build(header, reader.arrays(header["arrays"]))
        except _NewerFile as error:
            problem = f"has format version {error}, and this jaxcopula reads up to {VERSION}; upgrade jaxcopula"
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # zipfile, json and NumPy each have several ways to refuse bad bytes
            reason = f"missing: {error.args[0]}" if isinstance(error, KeyError) else str(error) or "it ends early"
            problem = f"is damaged, or is not a saved jaxcopula fit ({reason})"
    raise ValueError(f"{os.fspath(path)!r} {problem}")


def rebuild(kind: type[R], header: archive.Header, arrays: Arrays) -> R:
    settings = rebuild_settings(header["settings"], arrays, columns=2)
    basis = _basis(header["basis"], len(arrays["mean"]))
    _require_consistent(arrays, settings, basis)
    rows = averaging = shapes = None
    header = header | {"shapes": None, "tails": []} if header["version"] == 1 else header
    in_shapes = header["shapes"] is not None and header["shapes"].get("kept") is True
    count = settings.chains * settings.draws if in_shapes or "coefficients" in arrays else None
    if header["shapes"] is not None:
        shapes = saved_shapes.rebuild(header["shapes"], arrays, basis, count)
    if about := header["observations"]:
        first, second = map(str, about["names"])
        dropped = whole_number("dropped", about["dropped"])
        rows = Observations(arrays["observations"], (first, second), dropped, saved_tails.partial_rows(arrays))
        if not 1 <= (inflation := float(about.get("inflation", 1))) < np.inf:
            raise ValueError("inflation is out of range")
        rows = replace(rows, design=rebuild_design(arrays, rows.with_partial.shape), inflation=inflation)
    if "probabilities" in arrays:
        by_order = {name: {int(m): value for m, value in arrays[name].tolist()} for name in _BY_ORDER}
        averaging = Averaging(**by_order, log_bayes_factor=float(arrays["log_bayes_factor"]))
    running = Running(arrays["mean"], arrays["sd"], arrays["mcse"], float(arrays["rhat"]), float(arrays["acceptance"]))
    tails = saved_tails.rebuild(header["tails"], arrays, rows, count)
    optional: dict[str, Any] = {name: arrays.get(name) for name in _OPTIONAL}
    if in_shapes:
        optional["coefficients"] = Omitted.IN_SHAPES
    return kind(
        settings, basis, running, observations=rows, averaging=averaging, shapes=shapes, tails=tails, **optional
    )


def rebuild_design(arrays: Arrays, shape: tuple[int, ...]) -> Design:
    """For a table of this shape."""
    design = Design(**{field.name: arrays.get(field.name) for field in fields(Design)})
    for name, array in design.arrays().items():
        if array.shape != (shape if name == "censored" else shape[:1]):
            raise ValueError(f"{name} does not match the rows")
    return replace(design.checked(np.arange(shape[0])), weights=design.weights)  # which are already scaled


def rebuild_settings(described: archive.Header, arrays: Arrays, columns: int) -> Settings:
    settings = Settings(**described)
    for name in ("chains", "draws", "warmup", "thin", "seed"):
        whole_number(name, getattr(settings, name))
    if _EDGES[0] in arrays:
        return settings._replace(margins=Histogram(*(arrays[name] for name in _EDGES)))
    if isinstance(described["margins"], list):
        known = tuple(_family(one["name"])(*one["args"], **one["kwds"]) for one in described["margins"])
        whole_number("the number of margins", len(known), columns, columns)
        return settings._replace(margins=known)
    if settings.margins is not None:
        one_of("margins", settings.margins, NAMES)
    return settings


def _basis(described: archive.Header, size: int) -> Basis:
    kind = _BASES[one_of("basis", described["kind"], _BASES)]
    if kind is Refinement:
        return Refinement(tuple(whole_number("m", m, 1, MAX_ORDER) for m in described["orders"]))
    size = whole_number("the basis size", described["size"], 1, min(size, MAX_ORDER))
    return Hats(size, whole_number("grid", described["grid"], 0, MAX_ORDER)) if kind is Hats else kind(size)


def _require_consistent(arrays: Arrays, settings: Settings, basis: Basis) -> None:
    """Checksums catch accidents. This catches parts that are whole, but do not belong together."""
    run, square = (settings.chains, settings.draws), (basis.size, basis.size)
    shapes: dict[str, tuple[int | None, ...]] = dict.fromkeys(("mean", "sd", "mcse"), square)
    shapes |= {"orders": run, "observations": (None, 2), "margin_draws": (*run, 2, None), "counts": (None, None)}
    shapes["coefficients"] = run + ((None, None) if "orders" in arrays else square)
    for name in shapes.keys() & arrays.keys():
        shape, wanted = arrays[name].shape, shapes[name]
        if not _fits(shape, wanted):
            raise ValueError(f"{name} has the shape {shape}, which does not match the header")
        if name not in ("sd", "mcse") and not np.isfinite([arrays[name].min(), arrays[name].max()]).all():
            raise ValueError(f"{name} is not finite")
    if "orders" in arrays and "coefficients" in arrays:
        for m in np.unique(arrays["orders"]):
            whole_number("m", m, 1, min(arrays["coefficients"].shape[2:]))
    if "margin_draws" in arrays:
        margins, most_edges = settings.margins, arrays["margin_draws"].shape[-1]
        if not isinstance(margins, Histogram) or max(map(len, margins.edges)) > most_edges:
            raise ValueError("margin_draws does not match the histogram edges")


def _fits(shape: tuple[int, ...], wanted: tuple[int | None, ...]) -> bool:
    """None stands for any length, but no axis may be empty."""
    if len(shape) != len(wanted):
        return False
    return all(length > 0 and asked in (length, None) for length, asked in zip(shape, wanted, strict=True))


def _family(name: str) -> Callable[..., Distribution]:
    from scipy import stats  # slow to load

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(f"scipy.stats has no continuous distribution {name!r}")
    return family


def _describe(margin: Distribution) -> archive.Header:
    family = getattr(margin, "dist", margin)
    name = getattr(family, "name", "")
    try:
        if type(family) is type(_family(name)):
            args = [float(value) for value in getattr(margin, "args", ())]
            kwds = {key: float(value) for key, value in getattr(margin, "kwds", {}).items()}
            return {"name": name, "args": args, "kwds": kwds}
    except (AttributeError, TypeError, ValueError):
        pass
    raise ValueError(
        f"cannot save the margin {margin!r}: without pickle, only frozen SciPy distributions such as "
        'scipy.stats.gamma(2, scale=3) can be stored; fit its cdf values with margins="uniform" instead'
    )
