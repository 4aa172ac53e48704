"""What each command does."""

import json
import sys
from argparse import Namespace
from contextlib import nullcontext
from typing import Any

import jaxcopula as jc
from jaxcopula.cli.arguments import MODEL_OPTIONS, given
from jaxcopula.cli.ask import ask
from jaxcopula.cli.demo import demo
from jaxcopula.cli.outputs import require_writable
from jaxcopula.cli.rows import read_rows
from jaxcopula.cli.values import conditions
from jaxcopula.files import replacing_text, save_figure


def fit(arguments: Namespace) -> None:
    require_writable(arguments.file, save=arguments.save, plot=arguments.plot)
    table, about = read_rows(arguments, width=2)
    post = jc.fit(table, **about, **_model(arguments, len(table)))
    if arguments.save:
        post.save(arguments.save)
    _report(post, arguments)


def vine(arguments: Namespace) -> None:
    require_writable(arguments.file, save=arguments.save, plot=arguments.plot, pairs_plot=arguments.pairs_plot)
    table, about = read_rows(arguments, width=None)
    fitted = jc.fit_vine(
        table, **about, **_model(arguments, len(table)), **given(arguments, ("structure", "truncation"))
    )
    if arguments.save:
        fitted.save(arguments.save)
    if arguments.pairs_plot:
        save_figure(fitted.plot_pairs(), arguments.pairs_plot)
    _report(fitted, arguments)


def summary(arguments: Namespace) -> None:
    require_writable(arguments.file, plot=arguments.plot)
    _report(jc.load(arguments.file), arguments)


def sample(arguments: Namespace) -> None:
    require_writable(arguments.file, output=arguments.output)
    post = jc.load(arguments.file)
    rows = post.sample(arguments.rows, arguments.seed, **conditions(arguments, post.names))
    with replacing_text(arguments.output) if arguments.output else nullcontext(sys.stdout) as stream:
        jc.write_csv(stream, post.names, rows)


def pairs(arguments: Namespace) -> None:
    table, about = read_rows(arguments, width=None)
    posteriors = jc.iter_pairs(table, **about, **_model(arguments, len(table)))
    summaries = [post.summary(arguments.level) for _, post in posteriors]
    print(_json([one.to_dict() for one in summaries]) if arguments.json else summaries[0].table(summaries))


COMMANDS = {command.__name__: command for command in (fit, vine, summary, sample, ask, pairs, demo)}


def _report(post: "jc.Posterior | jc.Vine", arguments: Namespace) -> None:
    if arguments.plot:  # first, so that a closed pipe does not cost the picture
        save_figure(post.plot(), arguments.plot)
    found = post.summary(arguments.level)
    print(_json(found.to_dict()) if arguments.json else found)


def _model(arguments: Namespace, columns: int) -> dict[str, Any]:
    tails = _tails(arguments, columns)
    return given(arguments, MODEL_OPTIONS) | ({} if tails is None else {"tails": tails})


def _tails(arguments: Namespace, columns: int) -> "list[str | jc.Pareto | None] | None":
    kinds = arguments.tails or ["pareto" if arguments.thresholds else "none"]
    kinds = kinds * columns if len(kinds) == 1 else kinds
    if len(kinds) != columns:
        raise ValueError(f"--tails needs one kind, or one for each of the {columns} columns")
    if arguments.thresholds and len(arguments.thresholds) != kinds.count("pareto"):
        raise ValueError(f"--thresholds needs one for each column with Pareto tails: {kinds.count('pareto')}")
    thresholds = iter(arguments.thresholds or [None] * columns)
    choices = [jc.Pareto(next(thresholds)) if kind == "pareto" else None if kind == "none" else kind for kind in kinds]
    return choices if any(choices) else None


def _json(facts: object) -> str:
    return json.dumps(facts, indent=2, allow_nan=False)
