"""A fit in a few lines of text, or as plain data."""

import copy
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from jaxcopula import diagnostics
from jaxcopula._core.checks import probability
from jaxcopula._core.display import Grid, Part, as_html, as_text
from jaxcopula.copulas.bases import Indicator
from jaxcopula.copulas.vine.structure import Edge
from jaxcopula.data.assumptions import margins_kind
from jaxcopula.data.effective import effective_rows
from jaxcopula.margins.extreme.distributions import Tail
from jaxcopula.models.record import MarginRecord, PairRecord, Record, VineRecord
from jaxcopula.posterior.answers.answer import Answer, median_and_bounds, pointwise
from jaxcopula.posterior.answers.margin_forms import extreme_side
from jaxcopula.posterior.answers.measures import measure_names, values
from jaxcopula.posterior.answers.questions import beyond, counted_rows, rows_a_year
from jaxcopula.posterior.answers.selection import note_of, rate_factors
from jaxcopula.posterior.effects import effects_grid, effects_of
from jaxcopula.posterior.rows import sample_measures
from jaxcopula.text import aligned, shortened

Facts = dict[str, Any]  # JSON

LABELS = {
    "kendall_tau": "Kendall's tau",
    "spearman_rho": "Spearman's rho",
    "blomqvist_beta": "Blomqvist's beta",
    "lower_tail_dependence": "Lower tail dependence",
    "upper_tail_dependence": "Upper tail dependence",
}
_TAIL_PARAMETERS = {"gev": ("location", "scale", "shape"), "pareto": ("scale", "shape")}
_PERIODS = np.array([2, 5, 10, 20, 50, 100, 200, 500, 1000])
_LEAST_SHOWN = 0.01  # of a family's probability
_FORMATS = {
    "estimate": ".3f",
    "low": ".3f",
    "high": ".3f",
    "sample": ".3f",
    "rhat": ".3f",
    "ess": ",.0f",
    "mcse": ".4f",
}
_WIDTH = 100
_MOST_GIVEN = 32  # characters
_BASES = {"hats": "linear B-spline"}
_VINE_ASSUMPTIONS = (
    "The intervals take the structure as known, and each later pair's copula as the same for all values of the "
    "columns that it is given (the simplifying assumption)."
)


@dataclass(frozen=True, repr=False)
class Summary:
    """Prints as a table. `to_dict` has the same facts at full precision."""

    _facts: Facts

    def to_dict(self) -> Facts:
        """Data for strict JSON: None stands for whatever is unknown or not finite."""
        return copy.deepcopy(self._facts)

    def __repr__(self) -> str:
        return as_text(self.parts())

    def _repr_html_(self) -> str:
        return as_html(self.parts())

    def parts(self) -> list[Part]:
        facts, run = self._facts, self._facts["sampler"]
        if "return_levels" in facts:
            return _margin_text(facts)
        is_vine = "pairs" in facts
        model, dependence, notes = (_vine_text if is_vine else _pair_text)(facts)
        subject = f"of {len(facts['columns'])} columns: {facts['rows_used']:,} rows" if is_vine else None
        dropped = f" used, {facts['rows_dropped']:,} dropped" if facts["columns"] else ""
        remark = " for each pair" if is_vine else "" if run["draws_kept"] else " (not kept, so no intervals)"
        head = [
            (f"Vine {subject}" if is_vine else f"Copula {_subject(facts['columns'], facts['rows_used'])}") + dropped,
            _rows_line(facts),
            *facts["context"],
            f"Model: {model}"
            + (f", {facts['margins']} margins" if facts["margins"] else "")
            + ", exact posterior" * (not facts["calibrated"]),
            f"Sampler: {run['chains']:,} chains of {run['draws']:,} draws{remark}, seed {run['seed']}, "
            f"worst R-hat {_cell(run['rhat'], '.3f')}",
        ]
        return ["\n".join(filter(None, head)), *dependence, _tails_table(facts), _effects(facts), notes]

    @staticmethod
    def table(summaries: Iterable["Summary"]) -> str:
        """Several fits at one level, a line for each."""
        rows: list[list[str]] = []
        for facts in (summary._facts for summary in summaries):
            bounds = _headings(facts["level"])
            rows = rows or [["first", "second", "rows", "tau", *bounds, "rho", *bounds, "R-hat"]]
            names = [shortened(repr(name)[1:-1]) for name in facts["columns"] or ("-", "-")]
            measures = [facts["measures"][name] for name in ("kendall_tau", "spearman_rho")]
            numbers = [found[key] for found in measures for key in ("estimate", "low", "high")]
            numbers.append(facts["sampler"]["rhat"])
            rows.append([*names, _cell(facts["rows_used"], ","), *(_cell(number, ".3f") for number in numbers)])
        return aligned(rows, labels=2)


def summarise(fit: Record, level: float = 0.9) -> Summary:
    """The model, the estimates, their intervals and the diagnostics.

    For a vine, each pair's tau and likeliest family; and for one column, its return levels.

    Parameters
    ----------
    level : the probability inside the intervals

    Returns
    -------
    A `Summary`: print it, or take `to_dict()`, which also lists a vine's independent pairs.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.summary().to_dict()["rows_used"]
    200
    """
    level, settings, rows = probability("level", level), fit.settings, fit.dataset
    if isinstance(fit, PairRecord):
        own = _pair_facts(fit, level)
    else:
        own = _vine_facts(fit, level) if isinstance(fit, VineRecord) else _margin_facts(fit, level)
    run = {key: getattr(settings, key) for key in ("kernel", "chains", "draws", "warmup", "thin", "seed")}
    facts = {
        "columns": None if rows is None else list(rows.names),
        "rows_used": _rows_used(fit),
        "rows_dropped": 0 if rows is None else rows.dropped,
        "design": _design_facts(fit),
        "prior": settings.prior,
        "m": settings.m,
        "margins": None if settings.margins is None else margins_kind(settings.margins),
        "calibrated": settings.calibrate,
        "per_year": settings.per_year,
        "level": level,
        "context": _context_lines(fit),
        "effects": None if fit.context.regression is None else list(effects_of(fit, level)),
        "tails": [_tail_facts(tail, level) for tail in fit.tails],
    }
    return Summary(_for_json(facts | own | {"sampler": run | own["sampler"]}))


def headline(fit: Record) -> str:
    """One line."""
    if isinstance(fit, VineRecord):
        dependent = len(fit.vine_draws.fitted)
        return f"<Vine of {len(fit.names)} columns: {len(fit.table):,} rows, {dependent:,} dependent pairs>"
    if isinstance(fit, MarginRecord):
        laws = "; ".join(tail.description for tail in fit.tails) or "empirical"
        return f"<Margin {_subject(fit.names, fit.table.total)}, {laws}>"
    rows, tau = fit.dataset, cast(PairRecord, fit).copula_draws.estimate.kendall_tau()
    dropped = f" ({rows.dropped:,} dropped)" if rows is not None and rows.dropped else ""
    return (
        f"<Posterior {_subject(None if rows is None else rows.names, _rows_used(fit))}{dropped}, "
        f"{fit.settings.prior} prior, m = {fit.settings.m}, tau = {tau:.3f}>"
    )


def _pair_facts(post: PairRecord, level: float) -> Facts:
    draws, sample = post.copula_draws, sample_measures(counted_rows(post))

    def facts(estimate: float, of: Callable[[PairRecord], np.ndarray], in_sample: float | None = None) -> Facts:
        found: Facts = dict.fromkeys((*_FORMATS, "median")) | {"estimate": estimate, "sample": in_sample}
        if draws.kept:
            each = of(post).reshape(draws.run)
            chains = each if post.uncalibrated is post else of(post.uncalibrated).reshape(draws.run)
            found["low"], found["high"] = pointwise(each, level)
            found |= {"rhat": diagnostics.rhat(chains, draws.pieces), "ess": diagnostics.ess(chains)}
            found |= {"median": np.median(each), "mcse": diagnostics.mcse(each)}
        return found

    def parameter(fit: PairRecord, name: str) -> np.ndarray:
        return (fit.copula_draws.family_parameters or {})[name]

    measures = {
        name: facts(getattr(draws.estimate, name)(), partial(values, measure=name), sample.get(name))
        for name in measure_names(post)
    }
    parameters = {
        name: facts(each.mean(), partial(parameter, name=name))
        for name, each in (draws.family_parameters or {}).items()
    }
    averaged = ("m_probabilities", "bayes_factor", "log_bayes_factor")
    return {
        "effective_rows": _rows_used(post) if post.observations is None else effective_rows(post.observations),
        "basis": "indicator" if isinstance(post.basis, Indicator) else post.basis.kind,
        "measures": measures,
        "parameters": parameters,
        "sampler": {"draws_kept": draws.kept, "rhat": post.running.rhat, "acceptance": post.running.acceptance},
        "shape_probabilities": draws.family_probabilities,
        **{name: getattr(post, name) if post.averaging else None for name in averaged},
    }


def _pair_text(facts: Facts) -> tuple[str, list[Part], str]:
    """The model, the paragraphs on the dependence, and a closing note."""
    rows = [["", "estimate", *_headings(facts["level"]), "sample", "R-hat", "ESS", "MC error"]]
    means = []
    for name, found in (facts["parameters"] | facts["measures"]).items():
        label = LABELS.get(name, name)
        if found["median"] is not None and not found["low"] - 5e-4 < found["estimate"] < found["high"] + 5e-4:
            means.append(f"{found['estimate']:.3f}")
            label, found = label + "*", found | {"estimate": found["median"]}
        rows.append([label, *(_cell(found[key], form) for key, form in _FORMATS.items())])
    remarks, families, note = [], "", ""
    if means:
        remarks.append(f"* The median. A few extreme draws put the mean ({', '.join(means)}) outside its interval.")
    if rough := [
        LABELS[name] for name, found in facts["measures"].items() if (found["rhat"] or 0) > diagnostics.MOST_RHAT
    ]:
        remarks.append(f"Still rough, as the chains disagree: {', '.join(rough)}. More draws would settle that.")
    if chances := facts["shape_probabilities"]:
        shown = [f"{name} ({chance:.0%})" for name, chance in chances.items() if chance >= _LEAST_SHOWN]
        families = textwrap.fill("Families: " + ", ".join(shown[:6]), _WIDTH, subsequent_indent="  ")
    elif "upper_tail_dependence" not in facts["measures"]:
        families = "Joint tails: independent by construction; a fit with the default prior estimates them"
    if facts["m_probabilities"]:
        likely = ", ".join(f"P(m={m})={p:.3f}" for m, p in facts["m_probabilities"].items() if p >= 0.0005)
        note = f"{textwrap.fill(likely, _WIDTH)}\nBayes factor against independence: "
        note += f"exp({_cell(facts['log_bayes_factor'], '.2f')})"
        note += f" = {facts['bayes_factor']:.3g}" if facts["bayes_factor"] else ""
    basis = _BASES.get(facts["basis"], facts["basis"])
    return (
        f"{facts['prior']} prior, m = {facts['m']}, {basis} basis",
        [Grid(rows, 1, "\n".join(remarks)), families],
        note,
    )


def _vine_facts(vine: VineRecord, level: float) -> Facts:
    def of_edge(edge: Edge) -> Facts:
        pair, tau = vine.pair_records.get(edge), Answer.from_draws(vine.vine_draws.edge_taus(edge)[None], level)
        return {
            "tree": edge.tree,
            "columns": [vine.names[edge.first], vine.names[edge.second]],
            "given": [vine.names[column] for column in sorted(edge.given)],
            "dependent": pair is not None,
            "kendall_tau": tau._asdict() | ({} if pair or vine.vine_draws.keeps_weak else {"estimate": 0.0}),
            "shape_probabilities": pair.copula_draws.family_probabilities if pair else None,
            "effective_rows": effective_rows(pair.observations) if pair and pair.observations else None,
        }

    return {
        "missing": np.isnan(vine.table.values).sum(0).tolist(),
        "structure": vine.structure.tolist(),
        "truncation": vine.truncation,
        "pairs": [_for_json(of_edge(edge)) for edge in vine.vine_draws.trees.listed(vine.truncation)],
        "sampler": {"rhat": max((pair.running.rhat for pair in vine.pair_records.values()), default=None)},
    }


def _vine_text(facts: Facts) -> tuple[str, list[Part], str]:
    width, dependent = len(facts["columns"]), [pair for pair in facts["pairs"] if pair["dependent"]]
    truncated = f", truncated after tree {facts['truncation']}" * (facts["truncation"] < width - 1)
    rows = [["tree", "first", "second", "given", "likeliest family", "tau", *_headings(facts["level"]), "effective n"]]
    for pair in dependent:
        family, chance = next(iter(pair["shape_probabilities"].items()))
        labels = [str(pair["tree"]), *(shortened(repr(name)[1:-1], 20) for name in pair["columns"])]
        labels += [shortened(repr(", ".join(pair["given"]))[1:-1], _MOST_GIVEN), f"{family} ({chance:.0%})"]
        taus = [_cell(value, ".3f") for value in pair["kendall_tau"].values()]
        rows.append([*labels, *taus, _cell(pair["effective_rows"], ",.0f")])
    model = f"{len(dependent):,} of {width * (width - 1) // 2:,} pairs dependent{truncated}, {facts['prior']} prior"
    return model, [Grid(rows, 5) if dependent else ""], textwrap.fill(_VINE_ASSUMPTIONS, _WIDTH)


def _margin_facts(fit: Record, level: float) -> Facts:
    """Its return levels, as far as the fit reaches."""
    side, per_year = extreme_side(fit), rows_a_year(fit, None)
    if fit.context.regression is not None:
        return {"side": side, "return_levels": [], "sampler": {}}
    periods = _PERIODS[_PERIODS * per_year * fit.context.share > 1]
    per_year = per_year * rate_factors(fit, 1)
    u, draw = (
        beyond(np.minimum(1 / (periods[None] * per_year), 1), side == "upper"),
        np.arange(fit.copula_draws.count)[:, None],
    )
    levels = [
        _for_json({"period": period, "estimate": estimate, "low": low, "high": high})
        for period, estimate, low, high in zip(
            periods, *median_and_bounds(fit.margins[0].quantile(u, draw), level), strict=True
        )
        if np.isfinite(estimate)
    ]
    return {"side": side, "return_levels": levels, "sampler": {}}


def _margin_text(facts: Facts) -> list[Part]:
    run, per_year = facts["sampler"], facts["per_year"] or 1
    head = [
        f"Margin {_subject(facts['columns'], facts['rows_used'])} used, {facts['rows_dropped']:,} dropped",
        _rows_line(facts),
        *facts["context"],
        f"Sampler: {run['chains'] * run['draws']:,} draws, seed {run['seed']}"
        + ", exact posterior" * (not facts["calibrated"]),
    ]
    title = f"{'Return levels' if facts['side'] == 'upper' else 'Low return levels'}, at {per_year:g} a year"
    rows = [[title, "estimate", *_headings(facts["level"])]]
    for period, *numbers in (found.values() for found in facts["return_levels"]):
        rows.append([f"{period:,} years", *(_cell(number, ".5g") for number in numbers)])
    note = (
        "" if facts["tails"] else 'The fit ends with the data. To go further, pass tails="gev" or "pareto" (--tails).'
    )
    return ["\n".join(filter(None, head)), _tails_table(facts), _effects(facts) or Grid(rows), note]


def _effects(facts: Facts) -> Part:
    return effects_grid(facts["effects"], facts["level"]) if facts["effects"] else ""


def _tail_facts(tail: Tail, level: float) -> dict[str, object]:
    facts = {name: getattr(tail, name) for name in ("column", "law", "side", "threshold", "count", "description")}
    support = tail.support
    facts |= {"bounds": list(map(_for_json, (support.low, support.high))), "atoms": list(support.atoms)}
    facts["step"] = support.grid.step
    for name in _TAIL_PARAMETERS[tail.law]:
        found = np.quantile(getattr(tail, name), [0.5, (1 - level) / 2, (1 + level) / 2])
        facts[name] = dict(zip(("estimate", "low", "high"), found.tolist(), strict=True))
    return facts


def _tails_table(facts: Facts) -> Part:
    rows = [["Margins", "", "estimate", *_headings(facts["level"])]]
    for tail in facts["tails"]:
        for place, name in enumerate(_TAIL_PARAMETERS[tail["law"]]):
            numbers = (_cell(value, ".3f" if name == "shape" else "#.4g") for value in tail[name].values())
            rows.append(["" if place else f"{shortened(tail['column'])!r}: {tail['description']}", name, *numbers])
    supports = dict.fromkeys(filter(None, map(_support_line, facts["tails"])))
    return Grid(rows, 2, "\n".join(supports)) if facts["tails"] else ""


def _support_line(tail: Facts) -> str:
    low, high = tail["bounds"]
    parts = [
        "" if low is None else "is positive" if 0 < low <= tail["step"] / 2 else f"is at least {low:g}",
        "" if high is None else f"is at most {high:g}",
        f"is rounded to {tail['step']:g}" * bool(tail["step"]),
        *(f"has a mass at {atom:g}" for atom in tail["atoms"]),
    ]
    return f"{shortened(tail['column'])!r} {', '.join(filter(None, parts))}." * any(parts)


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _headings(level: float) -> list[str]:
    return [f"{50 * (1 + sign * level):g}%" for sign in (-1, 1)]


def _subject(names: Sequence[str] | None, rows: int | None) -> str:
    if names:
        return f"of {' and '.join(repr(shortened(name)) for name in names)}: {rows:,} rows"
    return "from counts" if rows is None else f"from counts: {rows:,} rows"


def _rows_used(fit: Record) -> int | None:
    if fit.dataset is not None:
        return fit.dataset.total
    counts = cast(PairRecord, fit).counts
    return None if counts is None else round(float(counts.sum()))


def _context_lines(fit: Record) -> list[str]:
    events, moved, lines = fit.context.events, fit.context.moved, []
    if events is not None:
        quiet = f", and {len(events.quiet_times):,} quiet windows between them" * bool(len(events.quiet_times))
        lines.append(f"Events: {len(events):,} {events.kind} in {events.years:.1f} years{quiet}")
    if fit.context.regression is not None:
        lines.append("Covariates: what follows is for their average; `at` gives the fit at any values")
    return list(filter(None, [*lines, moved and moved.label, note_of(fit)]))


def _design_facts(fit: Record) -> Facts | None:
    """None for a pair whose rows are plain."""
    rows = fit.dataset
    if rows is None or not (rows.design or isinstance(fit, VineRecord)):
        return None
    design = rows.complete_design
    censored = design.counts(len(rows)) @ (design.flags(*rows.values.shape) != 0)
    kinds = {"serial": design.times is not None, "weighted": design.weights is not None}
    return kinds | {"censored": [round(count) for count in censored]}


def _rows_line(facts: Facts) -> str:
    if not (design := facts["design"]):
        return ""
    kinds = " and ".join(words for key, words in (("serial", "in time order"), ("weighted", "weighted")) if design[key])
    if kinds and "effective_rows" in facts:
        kinds += f", with an effective sample size of {facts['effective_rows']:,.0f}"
    missing, censored = sum(facts.get("missing", ())), design["censored"]
    parts = [kinds, f"{missing:,} values missing" * bool(missing), f"{sum(censored):,} values censored" * any(censored)]
    if len(censored) == 2 and any(censored):
        parts[-1] = "{:,} censored in the first column and {:,} in the second".format(*censored)
    return "Rows: " + "; ".join(filter(None, parts)) if any(parts) else ""


def _for_json(value: object) -> Any:
    if isinstance(value, dict):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
