"""A vine in a few lines of text, or as plain data."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcopula.answers.answer import Answer
from jaxcopula.checks import probability
from jaxcopula.data.assumptions import margins_kind
from jaxcopula.effective import effective_rows
from jaxcopula.reports.summary import Summary, cell, for_json, interval_headings, tail_facts, tails_table
from jaxcopula.text import aligned, shortened
from jaxcopula.vines.association import edge_taus
from jaxcopula.vines.record import VineEdge, VineRecord

LEFT_OUT = (
    "The intervals take the structure as known, and each later pair's copula as the same for all values of the "
    "columns that it is given (the simplifying assumption)."
)
_WIDTH = 100
_MOST_GIVEN = 32  # characters


@dataclass(frozen=True, repr=False)
class VineSummary(Summary):
    def __repr__(self) -> str:
        facts, run = self._facts, self._facts["sampler"]
        pairs, width = facts["pairs"], len(facts["columns"])
        dependent = [pair for pair in pairs if pair["dependent"]]
        truncated = f", truncated after tree {facts['truncation']}" * (facts["truncation"] < width - 1)
        lines = [
            f"Vine of {width} columns: {facts['rows_used']:,} rows used, {facts['rows_dropped']:,} dropped",
            *_rows_line(facts),
            f"Model: {len(dependent):,} of {width * (width - 1) // 2:,} pairs dependent{truncated}, smooth prior, "
            f"{facts['margins']} margins",
            f"Sampler: {run['chains']:,} chains of {run['draws']:,} draws for each pair, seed {run['seed']}, "
            f"worst split R-hat {cell(run['rhat'], '.3f')}",
        ]
        if dependent:
            header = ["tree", "first", "second", "given", "likeliest shape", "tau", *interval_headings(facts["level"])]
            lines += ["", aligned([[*header, "worth rows"], *map(_pair_row, dependent)], labels=5)]
        if facts["tails"]:
            lines += ["", tails_table(facts["tails"], facts["level"])]
        return "\n".join([*lines, "", textwrap.fill(LEFT_OUT, _WIDTH)])


def summarise(vine: VineRecord, level: float = 0.9) -> Summary:
    """The model, and each dependent pair with its tau and likeliest shape.

    Parameters
    ----------
    level : the probability inside the intervals

    Returns
    -------
    A `Summary`: print it, or take `to_dict()`, which lists the independent pairs too.

    Examples
    --------
    >>> vine = jc.fit_vine(np.random.default_rng(0).normal(size=(200, 3)).cumsum(1))
    >>> [pair["tree"] for pair in vine.summary().to_dict()["pairs"]]
    [1, 1, 2]
    """
    level, table, settings = probability("level", level), vine.table, vine.settings
    edges = vine.vine_draws.trees.listed(vine.truncation)
    taus = (Answer.from_draws(edge_taus(vine.vine_draws, edge)[None], level) for edge in edges)
    run = {key: getattr(settings, key) for key in ("chains", "draws", "warmup", "thin", "seed")}
    censored = table.design.flags(*table.values.shape) != 0
    facts = {
        "columns": list(vine.names),
        "rows_used": len(table),
        "rows_dropped": table.dropped,
        "missing": np.isnan(table.values).sum(0).tolist(),
        "design": {
            "serial": table.design.times is not None,
            "weighted": table.design.weights is not None,
            "censored": censored.sum(0).tolist(),
        },
        "margins": margins_kind(vine.assumed),
        "level": level,
        "structure": vine.structure.tolist(),
        "truncation": vine.truncation,
        "pairs": [for_json(_pair_facts(edge, tau)) for edge, tau in zip(vine.edges, taus, strict=True)],
        "sampler": run | {"rhat": max((post.running.rhat for post in vine.pairs.values()), default=None)},
        "tails": [tail_facts(tail, level) for tail in vine.tails],
    }
    return VineSummary(for_json(facts))


def headline(vine: VineRecord) -> str:
    """One line."""
    dependent = len(vine.vine_draws.fitted)
    return f"<Vine of {len(vine.names)} columns: {len(vine.table):,} rows, {dependent:,} dependent pairs>"


def _pair_facts(edge: VineEdge, tau: Answer) -> dict[str, object]:
    post = edge.posterior
    return {
        "tree": edge.tree,
        "columns": [edge.first, edge.second],
        "given": list(edge.given),
        "dependent": post is not None,
        "kendall_tau": tau._asdict() | ({} if post else {"estimate": 0.0}),
        "shape_probabilities": post.shape_probabilities if post else None,
        "effective_rows": effective_rows(post.observations) if post and post.observations else None,
    }


def _pair_row(pair: dict[str, Any]) -> list[str]:
    shape, chance = next(iter(pair["shape_probabilities"].items()))
    return [
        str(pair["tree"]),
        *(shortened(repr(name)[1:-1], 20) for name in pair["columns"]),
        shortened(repr(", ".join(pair["given"]))[1:-1], _MOST_GIVEN),
        f"{shape} ({chance:.0%})",
        *(cell(value, ".3f") for value in pair["kendall_tau"].values()),
        cell(pair["effective_rows"], ",.0f"),
    ]


def _rows_line(facts: dict[str, Any]) -> list[str]:
    design = facts["design"]
    parts = [words for key, words in (("serial", "in time order"), ("weighted", "weighted")) if design[key]]
    counts = {"missing": sum(facts["missing"]), "censored": sum(design["censored"])}
    parts += [f"{count:,} values {kind}" for kind, count in counts.items() if count]
    return ["Rows: " + "; ".join(parts)] if parts else []
