"""Save and load fits, in the format of docs/file-format.md."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, fields, replace
from typing import Any, cast

import numpy as np

from jaxcopula import models
from jaxcopula._core import archive
from jaxcopula._core.archive import Arrays, Header
from jaxcopula._core.checks import MAX_ORDER, one_of, rate, whole_number
from jaxcopula._core.version import __version__
from jaxcopula.copulas.bases import Basis, Bernstein, Indicator, LinearSplines, Refinement
from jaxcopula.copulas.pair_draws import MatrixDraws, PairDraws
from jaxcopula.copulas.tabulated import TabulatedDraws
from jaxcopula.copulas.vine.structure import Edge
from jaxcopula.data.assumptions import NAMES, Distribution, Histogram
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.dated.table import Events
from jaxcopula.data.design import BY_COLUMN, Design
from jaxcopula.margins.extreme.distributions import SIDES, Tail
from jaxcopula.margins.rescaled import Rescaling
from jaxcopula.margins.support import Grid, Support, checked_limits
from jaxcopula.models.record import (
    Averaging,
    Context,
    MarginRecord,
    Moved,
    PairRecord,
    Record,
    Running,
    Settings,
    VineRecord,
)
from jaxcopula.models.varied import Regression, described_maps, rebuilt_maps

PAIR, VINE, MARGIN = "jaxcopula posterior", "jaxcopula vine", "jaxcopula margin"
VERSION = 4
_BASES: dict[str, type[Basis]] = {one.kind: one for one in (Indicator, Bernstein, LinearSplines, Refinement)}
_OPTIONAL = ("counts", "margin_draws", "statistic_mean", "statistic_draws")
_BY_ORDER = ("probabilities", "log_evidence", "log_evidence_mcse")
_EDGES = ("first_edges", "second_edges")


class _NewerFile(ValueError):
    pass


def save(fit: Record, path: str | os.PathLike[str]) -> None:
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
    header, arrays = _describe(fit)
    stamp = {"format": _kind(fit), "version": VERSION, "written_by": __version__}
    archive.write(path, stamp | header | {"arrays": list(arrays)}, arrays)


def read(path: str | os.PathLike[str]) -> PairRecord | VineRecord | MarginRecord:
    """What `save` wrote."""
    with open(path, "rb") as file:
        try:
            reader = archive.Reader(file)
            header = reader.header()
            one_of("its format", header["format"], _BUILDERS)
            if whole_number("its version", header["version"], 1) > VERSION:
                raise _NewerFile(header["version"])
            return _built(header, reader.arrays(header["arrays"]))
        except _NewerFile as error:
            problem = f"has format version {error}, and this jaxcopula reads up to {VERSION}; upgrade jaxcopula"
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # zipfile, json and NumPy each have several ways to refuse bad bytes
            reason = f"missing: {error.args[0]}" if isinstance(error, KeyError) else str(error) or "it ends early"
            problem = f"is damaged, or is not a saved jaxcopula fit ({reason})"
    raise ValueError(f"{os.fspath(path)!r} {problem}")


def _kind(fit: Record) -> str:
    return PAIR if isinstance(fit, PairRecord) else VINE if isinstance(fit, VineRecord) else MARGIN


def _describe(fit: Record) -> tuple[Header, Arrays]:
    """Floats that may not be finite go in the arrays, since JSON has no words for them."""
    header, own = _describe_vine(fit) if isinstance(fit, VineRecord) else ({}, {})
    if isinstance(fit, PairRecord):
        header, own = _describe_pair(fit)
    arrays: dict[str, Any] = {}
    rows, margins, about = fit.dataset, fit.settings.margins, None
    described: object = [_describe_margin(one) for one in margins] if isinstance(margins, tuple | list) else margins
    if isinstance(margins, Histogram):
        described, arrays = "histogram", dict(zip(_EDGES, margins.edges, strict=True))
    if rows is not None:
        about = {"names": rows.names, "dropped": rows.dropped}
        about |= {"inflation": rows.inflation} if isinstance(fit, PairRecord) else {}
        arrays |= {"observations": rows.values, "partial": rows.partial} | rows.design.arrays()
    if fit.tails:
        arrays["tail_draws"] = np.array([(tail.location, tail.scale, tail.shape) for tail in fit.tails])
    tails = list(map(_describe_tail, fit.tails))
    shared = {"settings": fit.settings._asdict() | {"margins": described}, "observations": about, "tails": tails}
    shared["context"], about_context = _describe_context(fit)
    arrays |= own | about_context
    return shared | header, {name: array for name, array in arrays.items() if array is not None}


def _describe_context(fit: Record) -> tuple[Header, Arrays]:
    """Each part has a folder of arrays."""
    context, regression, moved = fit.context, fit.context.regression, fit.context.moved
    parts = {
        name: one.describe()
        for name, one in (("events", context.events), ("regression", regression))
        if one is not None
    }
    if moved is not None:
        stacked = {name: np.array([getattr(one, name) for one in moved.maps]) for name in Rescaling._fields[:4]}
        parts["moved"] = (
            {"maps": list(map(described_maps, moved.maps)), "label": moved.label, "at_covariates": moved.at_covariates},
            stacked,
        )
    if source := regression or moved:
        header, arrays = _describe(source.base)
        parts["base"] = header | {"format": _kind(source.base)}, arrays
    arrays = {f"{folder}/{name}": array for folder, (_, own) in parts.items() for name, array in own.items()}
    arrays |= {} if context.rates is None else {"rates": context.rates}
    own = {"call": context.call, "notices": context.notices, "share": context.share}
    return own | {folder: header for folder, (header, _) in parts.items()}, arrays


def _built(header: Header, arrays: Arrays) -> PairRecord | VineRecord | MarginRecord:
    fit = _BUILDERS[header["format"]](header, arrays)
    if not (about := header.get("context")):
        return fit

    def folder(name: str) -> Arrays:
        return {path.partition("/")[2]: array for path, array in arrays.items() if path.startswith(f"{name}/")}

    events = Events.rebuild(about["events"], folder("events")) if "events" in about else None
    context = Context(
        str(about["call"]), tuple(map(str, about["notices"])), events, float(about["share"]), arrays.get("rates")
    )
    if not 0 < context.share <= 1 or context.rates is not None and context.rates.shape != (fit.copula_draws.count,):
        raise ValueError("the rate of its events does not match the header")
    if "base" in about:
        base, count = _built(about["base"] | {"version": header["version"]}, folder("base")), fit.copula_draws.count
        if "regression" in about:
            context = replace(
                context, regression=Regression.rebuild(about["regression"], folder("regression"), base, count)
            )
        else:
            moved, stacked = about["moved"], [folder("moved")[name] for name in Rescaling._fields[:4]]
            if any(array.shape[:2] != (len(fit.names), count) for array in stacked):
                raise ValueError("the maps of its margins do not match the header")
            maps = tuple(rebuilt_maps(one, Rescaling(*own)) for one, *own in zip(moved["maps"], *stacked, strict=True))
            context = replace(context, moved=Moved(base, maps, str(moved["label"]), moved["at_covariates"] is True))
    return replace(fit, context=context)


def _describe_tail(tail: Tail) -> Header:
    support = tail.support
    bounds = [None if np.isinf(end) else end for end in (support.low, support.high)]
    own = {"bounds": bounds, "grid": support.grid, "atoms": support.atoms}
    return {"axis": tail.axis, "side": tail.side, "count": tail.count} | own


def _describe_pair(post: PairRecord) -> tuple[Header, Arrays]:
    draws, arrays = post.copula_draws.describe()
    arrays |= post.running._asdict() | {name: getattr(post, name) for name in _OPTIONAL}
    if post.averaging is not None:
        arrays |= {name: np.array(list(getattr(post.averaging, name).items())) for name in _BY_ORDER}
        arrays["log_bayes_factor"] = np.array(post.averaging.log_bayes_factor)
    return {"basis": {"kind": post.basis.kind} | asdict(post.basis), "shapes": draws}, arrays


def _describe_vine(vine: VineRecord) -> tuple[Header, Arrays]:
    draws, pairs = vine.vine_draws, {}
    weak = [draws.weak[edge] for edge in draws.trees.edges(vine.truncation) if edge in draws.weak]
    arrays = {"structure": draws.trees.matrix, "doubts": np.reshape(weak, (-1, draws.count))}
    for edge, pair in vine.pair_records.items():
        pairs[_folder(edge)], own = _describe(pair)
        arrays |= {f"{_folder(edge)}/{key}": array for key, array in (own | {"order": draws.orders[edge]}).items()}
    return {"truncation": vine.truncation, "keeps_weak": draws.keeps_weak, "pairs": pairs}, arrays


def _folder(edge: Edge) -> str:
    return f"pair-{edge.first + 1}-{edge.second + 1}"


def _pair(header: Header, arrays: Arrays) -> PairRecord:
    header = header | {"shapes": None, "tails": []} if header["version"] == 1 else header
    settings, basis = _settings(header["settings"], arrays, columns=2), _basis(header["basis"], len(arrays["mean"]))
    _require_consistent(arrays, settings, basis)
    draws, averaging = _pair_draws(header["shapes"], arrays, settings, basis), None
    rows = _dataset(header["observations"], arrays) if header["observations"] else None
    if "probabilities" in arrays:
        by_order = {name: {int(m): value for m, value in arrays[name].tolist()} for name in _BY_ORDER}
        averaging = Averaging(**by_order, log_bayes_factor=float(arrays["log_bayes_factor"]))
    running = Running(arrays["mean"], arrays["sd"], arrays["mcse"], float(arrays["rhat"]), float(arrays["acceptance"]))
    tails = _tails(header["tails"], arrays, rows, draws.count if draws.kept else None)
    optional: dict[str, Any] = {name: arrays.get(name) for name in _OPTIONAL}
    return PairRecord(settings, basis, running, draws, rows, averaging=averaging, tails=tails, **optional)


def _pair_draws(header: Header | None, arrays: Arrays, settings: Settings, basis: Basis) -> PairDraws:
    if header is None:
        return MatrixDraws.of(basis, arrays["mean"], arrays.get("coefficients"), arrays.get("orders"))
    kinds = {one.draws_type.kind: one.draws_type for one in models.MODELS if one.draws_type is not MatrixDraws}
    kind = cast(type[TabulatedDraws], kinds[one_of("the kind of its draws", header.get("kind", "smooth"), kinds)])
    draws = kind.rebuild(header, arrays, basis, settings.chains)
    if draws.kept and len(draws) != settings.chains * settings.draws:
        raise ValueError("the number of its draws does not match the header")
    return draws


def _vine(header: Header, arrays: Arrays) -> VineRecord:
    from jaxcopula.copulas.vine.draws import VineDraws
    from jaxcopula.copulas.vine.host import given_trees

    table = _dataset(header["observations"], arrays)
    settings = _settings(header["settings"], arrays, len(table.names))
    trees, depth = given_trees(arrays["structure"], table.names)
    depth, count = whole_number("truncation", header["truncation"], 0, depth), settings.chains * settings.draws
    by_folder: dict[str, Arrays] = {}
    for path, array in arrays.items():
        folder, _, key = path.rpartition("/")
        by_folder.setdefault(folder, {})[key] = array
    records, fitted, orders = {}, {}, {}
    for edge in (edge for edge in trees.edges(depth) if _folder(edge) in header["pairs"]):
        own = by_folder[_folder(edge)]
        records[edge] = _pair(header["pairs"][_folder(edge)] | {"version": header["version"]}, own)
        draws, order = records[edge].copula_draws, own["order"]
        if (
            not isinstance(draws, TabulatedDraws)
            or draws.count != count
            or not np.array_equal(np.sort(order), np.arange(count))
        ):
            raise ValueError("a pair's draws do not match the vine's")
        fitted[edge], orders[edge] = draws, order.astype(int)
    others, thetas = [edge for edge in trees.edges(depth) if edge not in fitted], arrays["doubts"]
    if len(fitted) != len(header["pairs"]) or thetas.shape != (len(others), count) or not (abs(thetas) < 1).all():
        raise ValueError("its pairs do not match its structure")
    weak = dict(zip(others, thetas, strict=True))
    vine_draws = VineDraws(trees, fitted, orders, weak, count, keeps_weak=header.get("keeps_weak") is True)
    return VineRecord(settings, table, vine_draws, depth, _tails(header["tails"], arrays, table, count), records)


def _margin(header: Header, arrays: Arrays) -> MarginRecord:
    table, settings = _dataset(header["observations"], arrays), _settings(header["settings"], arrays, columns=1)
    whole_number("the number of columns", len(table.names), 1, 1)
    count = whole_number("the number of draws", settings.chains * settings.draws, 1)
    return MarginRecord(settings, table, _tails(header["tails"], arrays, table, count))


_BUILDERS: dict[str, Callable[[Header, Arrays], PairRecord | VineRecord | MarginRecord]]
_BUILDERS = {PAIR: _pair, VINE: _vine, MARGIN: _margin}


def _dataset(about: Header, arrays: Arrays) -> Dataset:
    values, partial, names = arrays["observations"], arrays.get("partial"), tuple(map(str, about["names"]))
    if values.shape[1:] != (len(names),) or np.isinf(values).any() or np.isnan(values).all(0).any():
        raise ValueError("observations does not match the header")
    if partial is not None and (
        partial.shape[1:] != (2,) or (np.isnan(partial).sum(1) != 1).any() or np.isinf(partial).any()
    ):
        raise ValueError("partial must hold rows that have one finite value")
    if not 1 <= (inflation := float(about.get("inflation", 1))) < np.inf:
        raise ValueError("inflation is out of range")
    rows = Dataset(values, names, whole_number("dropped", about["dropped"]), partial, inflation=inflation)
    design, shape = Design(**{field.name: arrays.get(field.name) for field in fields(Design)}), rows.with_partial.shape
    for name, array in design.arrays().items():
        if array.shape != (shape if name in BY_COLUMN else shape[:1]):
            raise ValueError(f"{name} does not match the rows")
    # The weights are already scaled.
    return replace(rows, design=replace(design.checked(np.arange(shape[0])), weights=design.weights))


def _tails(header: list[Header], arrays: Arrays, rows: Dataset | None, count: int | None) -> tuple[Tail, ...]:
    """For a fit of these `rows`, with `count` draws if they were kept."""
    if not header:
        return ()
    draws = arrays["tail_draws"]
    if rows is None or draws.shape != (len(header), 3, count or draws.shape[-1]) or not draws.size:
        raise ValueError("tail_draws does not match the header")
    if not (np.isfinite(draws).all() and (draws[:, 1] > 0).all() and draws[:, 2].all()):
        raise ValueError("tail_draws is out of range")
    tails = []
    for about, own in zip(header, draws, strict=True):
        axis, side = (
            whole_number("axis", about["axis"], 0, len(rows.names) - 1),
            one_of("side", about["side"], SIDES),
        )
        fitted = whole_number("count", about["count"], 1, round(rows.design.counts(len(rows.with_partial)).sum()))
        location, scale, shape = own
        tails.append(Tail(rows.names[axis], axis, side, fitted, location, scale, shape, _support(about)))
    return tuple(tails)


def _support(about: Header) -> Support:
    """Before version 3, every tail was continuous and unbounded."""
    low, high = checked_limits(about.get("bounds", (None, None)))
    grid, atoms = Grid(*map(float, about.get("grid", ()))), tuple(map(float, about.get("atoms", ())))
    if not (np.isfinite([*grid, *atoms]).all() and grid.step >= 0 and all(low <= atom <= high for atom in atoms)):
        raise ValueError("a tail's grid or atoms are out of range")
    return Support(low, high, grid, atoms)


def _settings(described: Header, arrays: Arrays, columns: int) -> Settings:
    settings = Settings(**described)
    for name in ("chains", "draws", "warmup", "thin", "seed"):
        whole_number(name, getattr(settings, name))
    whole_number("stream", settings.stream, 0, 2**32 - 1)
    if settings.per_year is not None:
        rate(settings.per_year)
    if not isinstance(settings.calibrate, bool):
        raise ValueError("calibrate is neither true nor false")
    if _EDGES[0] in arrays:
        return settings._replace(margins=Histogram(*(arrays[name] for name in _EDGES)))
    if isinstance(described["margins"], list):
        known = tuple(map(_known_margin, described["margins"]))
        whole_number("the number of margins", len(known), columns, columns)
        return settings._replace(margins=known)
    if settings.margins is not None:
        one_of("margins", settings.margins, NAMES)
    return settings


def _basis(described: Header, size: int) -> Basis:
    kind = _BASES[one_of("basis", described["kind"], _BASES)]
    if kind is Refinement:
        return Refinement(tuple(whole_number("m", m, 1, MAX_ORDER) for m in described["orders"]))
    size = whole_number("the basis size", described["size"], 1, min(size, MAX_ORDER))
    return (
        LinearSplines(size, whole_number("grid", described["grid"], 0, MAX_ORDER))
        if kind is LinearSplines
        else kind(size)
    )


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


def _known_margin(described: Header) -> Distribution:
    margin: Any = _family(described["name"])(*described["args"], **described["kwds"])
    if "parameterization" in described:
        margin.dist.parameterization = one_of("parameterization", described["parameterization"], ("S0", "S1"))
    return margin


def _describe_margin(margin: Any) -> Header:
    """It is refused unless what would be loaded has the same cdf, since SciPy keeps some settings apart."""
    family = getattr(margin, "dist", margin)
    name = getattr(family, "name", "")
    with suppress(AttributeError, TypeError, ValueError):
        if type(family) is type(_family(name)):
            args = [float(value) for value in getattr(margin, "args", ())]
            kwds = {key: float(value) for key, value in getattr(margin, "kwds", {}).items()}
            described = {"name": name, "args": args, "kwds": kwds}
            described |= {key: getattr(family, key) for key in ["parameterization"] if hasattr(family, key)}
            points = margin.ppf([0.1, 0.5, 0.9])
            if np.allclose(_known_margin(described).cdf(points), margin.cdf(points), atol=1e-6):
                return described
    raise ValueError(
        f"cannot save the margin {margin!r}: without pickle, only frozen SciPy distributions such as "
        'scipy.stats.gamma(2, scale=3) can be stored; fit its cdf values with margins="uniform" instead'
    )
