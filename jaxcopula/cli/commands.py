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
from jaxcopula.cli.values import bounds, conditions
from jaxcopula.files import replacing_text, save_figure


def fit(arguments: Namespace) -> None:
    require_writable(arguments.file, save=arguments.save, plot=arguments.plot)
    if arguments.column is not None:
        if arguments.columns:
            raise ValueError("give --columns for a pair or --column for one, not both")
        arguments.columns = [arguments.column]
    table, about = read_rows(arguments, width=len(arguments.columns) if arguments.columns else (1, 2))
    model = _model(arguments, list(table))
    if len(table) == 1 and (misplaced := [name for name in ("prior", "m", "margins", "basis") if name in model]):
        raise ValueError(f"--{misplaced[0]} is for a copula, and there is only the column {next(iter(table))!r}")
    post = (jc.fit if len(table) == 2 else jc.fit_margin)(table, **about, **model)
    if arguments.save:
        post.save(arguments.save)
    _report(post, arguments)


def vine(arguments: Namespace) -> None:
    require_writable(arguments.file, save=arguments.save, plot=arguments.plot, pairs_plot=arguments.pairs_plot)
    table, about = read_rows(arguments, width=None)
    fitted = jc.fit_vine(
        table, **about, **_model(arguments, list(table)), **given(arguments, ("structure", "truncation"))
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
    posteriors = jc.iter_pairs(table, **about, **_model(arguments, list(table)))
    summaries = [post.summary(arguments.level) for _, post in posteriors]
    print(_json([one.to_dict() for one in summaries]) if arguments.json else summaries[0].table(summaries))


COMMANDS = {command.__name__: command for command in (fit, vine, summary, sample, ask, pairs, demo)}


def _report(post: "jc.Posterior | jc.Vine | jc.Margin", arguments: Namespace) -> None:
    if arguments.plot:  # first, so that a closed pipe does not cost the picture
        save_figure(post.plot(), arguments.plot)
    found = post.summary(arguments.level)
    print(_json(found.to_dict()) if arguments.json else found)


def _model(arguments: Namespace, names: list[str]) -> dict[str, Any]:
    own = {"tails": _tails(arguments, len(names)), "bounds": arguments.bounds and bounds(arguments.bounds, names)}
    return given(arguments, MODEL_OPTIONS) | {name: value for name, value in own.items() if value is not None}


def _tails(arguments: Namespace, columns: int) -> "list[jc.GEV | jc.Pareto | None] | None":
    kinds = arguments.tails or ["pareto" if arguments.thresholds else "none"]
    kinds = kinds * columns if len(kinds) == 1 else kinds
    if len(kinds) != columns:
        raise ValueError(f"--tails needs one kind, or one for each of the {columns} columns")
    if arguments.thresholds and len(arguments.thresholds) != kinds.count("pareto"):
        raise ValueError(f"--thresholds needs one for each column with Pareto tails: {kinds.count('pareto')}")
    if set(kinds) == {"none"}:
        if arguments.shape:
            raise ValueError("--shape needs --tails")
        return None
    thresholds, shape = iter(arguments.thresholds or [None] * columns), _shape(arguments.shape)

    def choice(kind: str) -> "jc.GEV | jc.Pareto":
        return jc.Pareto(next(thresholds), shape=shape) if kind == "pareto" else jc.GEV(kind == "gev-minima", shape)

    return [None if kind == "none" else choice(kind) for kind in kinds]


def _shape(numbers: list[float] | None) -> Any:
    if numbers is None or len(numbers) == 1:
        return numbers and numbers[0]
    if len(numbers) > 2 or not numbers[1] > 0:
        raise ValueError("--shape takes one value, or a mean and a positive standard deviation")
    from scipy import stats  # slow to load

    return stats.norm(*numbers)


def _json(facts: object) -> str:
    return json.dumps(facts, indent=2, allow_nan=False)
