"""A posterior in a few lines of text, or as plain data."""

import copy
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcopula import diagnostics
from jaxcopula.checks import probability
from jaxcopula.copulas.bases import Indicator
from jaxcopula.data.assumptions import margins_kind
from jaxcopula.data.observations import Observations
from jaxcopula.draws import bands
from jaxcopula.draws.measures import measure_names, values
from jaxcopula.effective import effective_rows
from jaxcopula.margins.laws import Tail
from jaxcopula.reports.positions import sample_measures
from jaxcopula.reports.record import Record
from jaxcopula.text import aligned, shortened

LABELS = {
    "kendall_tau": "Kendall's tau",
    "spearman_rho": "Spearman's rho",
    "blomqvist_beta": "Blomqvist's beta",
    "lower_tail_dependence": "Lower tail dependence",
    "upper_tail_dependence": "Upper tail dependence",
}
_TAIL_PARAMETERS = {"gev": ("location", "scale", "shape"), "pareto": ("scale", "shape")}
_MOST_RHAT = 1.05
_LEAST_SHOWN = 0.01  # of a shape's probability
_FORMATS = {
    "estimate": ".3f",
    "low": ".3f",
    "high": ".3f",
    "sample": ".3f",
    "rhat": ".3f",
    "ess": ",.0f",
    "mcse": ".4f",
}


@dataclass(frozen=True, repr=False)
class Summary:
    """Prints as a table. `to_dict` has the same facts at full precision."""

    _facts: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """Data for strict JSON: None stands for whatever is unknown or not finite."""
        return copy.deepcopy(self._facts)

    def __repr__(self) -> str:
        facts, run = self._facts, self._facts["sampler"]
        margins = f", {facts['margins']} margins" if facts["margins"] else ""
        dropped = f" used, {facts['rows_dropped']:,} dropped" if facts["columns"] else ""
        kept = "" if run["draws_kept"] else " (not kept, so no intervals)"
        lines = [
            f"Copula {_subject(facts['columns'], facts['rows_used'])}{dropped}",
            *_design_line(facts),
            f"Model: {facts['prior']} prior, m = {facts['m']}, {facts['basis']} basis{margins}",
            f"Sampler: {run['chains']:,} chains of {run['draws']:,} draws{kept}, seed {run['seed']}, "
            f"worst split R-hat {cell(run['rhat'], '.3f')}",
            "",
        ]
        rows = [["", "estimate", *interval_headings(facts["level"]), "sample", "R-hat", "ESS", "MC error"]]
        for name, found in facts["measures"].items():
            rows.append([LABELS[name], *(cell(found[key], form) for key, form in _FORMATS.items())])
        lines.append(aligned(rows))
        if rough := [LABELS[name] for name, found in facts["measures"].items() if (found["rhat"] or 0) > _MOST_RHAT]:
            lines.append(f"Still rough, as the chains disagree: {', '.join(rough)}. More draws would settle that.")
        lines += ["", textwrap.fill(_shapes_line(facts["shape_probabilities"]), 100, subsequent_indent="  ")]
        if facts["tails"]:
            lines += ["", tails_table(facts["tails"], facts["level"])]
        if facts["m_probabilities"]:
            likely = ", ".join(f"P(m={m})={p:.3f}" for m, p in facts["m_probabilities"].items() if p >= 0.0005)
            factor = f"exp({cell(facts['log_bayes_factor'], '.2f')})"
            factor += f" = {facts['bayes_factor']:.3g}" if facts["bayes_factor"] else ""
            lines += ["", textwrap.fill(likely, 100), f"Bayes factor against independence: {factor}"]
        return "\n".join(lines)

    @staticmethod
    def table(summaries: Iterable["Summary"]) -> str:
        """Several fits at one level, a line for each."""
        rows: list[list[str]] = []
        for facts in (summary._facts for summary in summaries):
            bounds = interval_headings(facts["level"])
            rows = rows or [["first", "second", "rows", "tau", *bounds, "rho", *bounds, "R-hat"]]
            names = [shortened(repr(name)[1:-1]) for name in facts["columns"] or ("-", "-")]
            measures = [facts["measures"][name] for name in ("kendall_tau", "spearman_rho")]
            numbers = [found[key] for found in measures for key in ("estimate", "low", "high")]
            numbers.append(facts["sampler"]["rhat"])
            rows.append([*names, cell(facts["rows_used"], ","), *(cell(number, ".3f") for number in numbers)])
        return aligned(rows, labels=2)


def summarise(post: Record, level: float = 0.9) -> Summary:
    """The model, the estimates, their intervals and the diagnostics.

    Parameters
    ----------
    level : the probability inside the intervals

    Returns
    -------
    A `Summary`: print it, or take `to_dict()`.

    Examples
    --------
    >>> post = jc.fit(jc.families.Gumbel(2.0).sample(200))
    >>> post.summary().to_dict()["rows_used"]
    200
    """
    level = probability("level", level)
    settings, rows = post.settings, post.observations
    sample, measures = sample_measures(rows), {}
    for name in measure_names(post):
        found = {"estimate": getattr(post.copula_draws.estimate, name)(), "sample": sample.get(name)}
        if post.copula_draws.kept:
            draws = values(post, name)
            found["low"], found["high"] = bands.pointwise(draws, level)
            found |= {key: getattr(diagnostics, key)(draws) for key in ("rhat", "ess", "mcse")}
        measures[name] = {key: found.get(key) for key in _FORMATS}
    run = {key: getattr(settings, key) for key in ("kernel", "chains", "draws", "warmup", "thin", "seed")}
    run |= {"draws_kept": post.copula_draws.kept, "rhat": post.running.rhat}
    facts = {
        "columns": None if rows is None else list(rows.names),
        "rows_used": _rows_used(post),
        "rows_dropped": 0 if rows is None else rows.dropped,
        "effective_rows": _rows_used(post) if rows is None else effective_rows(rows),
        "design": _design_facts(rows),
        "prior": settings.prior,
        "m": settings.m,
        "basis": "indicator" if isinstance(post.basis, Indicator) else type(post.basis).__name__.lower(),
        "margins": None if settings.margins is None else margins_kind(settings.margins),
        "level": level,
        "measures": measures,
        "sampler": run | {"acceptance": post.running.acceptance},
        "shape_probabilities": None if post.shapes is None else post.shape_probabilities,
        "tails": [tail_facts(tail, level) for tail in post.tails],
        "m_probabilities": post.m_probabilities if post.averaging else None,
        "bayes_factor": post.bayes_factor if post.averaging else None,
        "log_bayes_factor": post.log_bayes_factor if post.averaging else None,
    }
    return Summary(for_json(facts))


def headline(post: Record) -> str:
    """One line."""
    rows = post.observations
    dropped = f" ({rows.dropped:,} dropped)" if rows is not None and rows.dropped else ""
    return (
        f"<Posterior {_subject(None if rows is None else rows.names, _rows_used(post))}{dropped}, "
        f"{post.settings.prior} prior, m = {post.settings.m}, tau = {post.copula_draws.estimate.kendall_tau():.3f}>"
    )


def _shapes_line(probabilities: dict[str, float] | None) -> str:
    if probabilities is None:
        return "Joint tails: independent by construction; a fit with the default prior estimates them"
    shown = [f"{name} ({chance:.0%})" for name, chance in probabilities.items() if chance >= _LEAST_SHOWN]
    return "Shapes: " + ", ".join(shown[:6])


def tail_facts(tail: Tail, level: float) -> dict[str, object]:
    facts = {name: getattr(tail, name) for name in ("column", "law", "side", "threshold", "count", "description")}
    for name in _TAIL_PARAMETERS[tail.law]:
        found = np.quantile(getattr(tail, name), [0.5, (1 - level) / 2, (1 + level) / 2])
        facts[name] = dict(zip(("estimate", "low", "high"), found.tolist(), strict=True))
    return facts


def tails_table(tails: list[dict[str, Any]], level: float) -> str:
    rows = [["Margins", "", "estimate", *interval_headings(level)]]
    for tail in tails:
        for place, name in enumerate(_TAIL_PARAMETERS[tail["law"]]):
            numbers = (cell(value, ".3f" if name == "shape" else "#.4g") for value in tail[name].values())
            rows.append(["" if place else f"{shortened(tail['column'])!r}: {tail['description']}", name, *numbers])
    return aligned(rows, labels=2)


def cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def interval_headings(level: float) -> list[str]:
    return [f"{50 * (1 + sign * level):g}%" for sign in (-1, 1)]


def _subject(names: Sequence[str] | None, rows: int | None) -> str:
    if names:
        return f"of {shortened(names[0])!r} and {shortened(names[1])!r}: {rows:,} rows"
    return "from counts" if rows is None else f"from counts: {rows:,} rows"


def _rows_used(post: Record) -> int | None:
    if post.observations is not None:
        return post.observations.total
    return None if post.counts is None else round(float(post.counts.sum()))


def _design_facts(rows: Observations | None) -> dict[str, object] | None:
    if rows is None or not rows.design:
        return None
    design, n = rows.complete_design, len(rows)
    return {
        "serial": design.times is not None,
        "weighted": design.weights is not None,
        "censored": [round(count) for count in design.counts(n) @ (design.flags(n) != 0)],
    }


def _design_line(facts: dict[str, Any]) -> list[str]:
    if not (design := facts["design"]):
        return []
    kinds = [words for key, words in (("serial", "in time order"), ("weighted", "weighted")) if design[key]]
    parts = [f"{' and '.join(kinds)}, with an effective number of {facts['effective_rows']:,.0f}"] if kinds else []
    if any(design["censored"]):
        parts.append("{:,} censored in the first column and {:,} in the second".format(*design["censored"]))
    return ["Rows: " + "; ".join(parts)] if parts else []


def for_json(value: object) -> Any:
    if isinstance(value, dict):
        return {str(key): for_json(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
