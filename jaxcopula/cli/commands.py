"""What each command does."""

import json
import sys
from argparse import Namespace
from contextlib import nullcontext

import jaxcopula as jc
from jaxcopula.cli.arguments import given
from jaxcopula.cli.ask import ask
from jaxcopula.cli.demo import demo
from jaxcopula.cli.design import design, events, report
from jaxcopula.cli.outputs import require_writable
from jaxcopula.cli.rows import read_rows
from jaxcopula.cli.values import conditions, model_options, scenario
from jaxcopula.files import replacing_text, save_figure


def fit(arguments: Namespace) -> None:
    require_writable(arguments.file, save=arguments.save, plot=arguments.plot, report=arguments.report)
    if arguments.column is not None:
        if arguments.columns:
            raise ValueError("give --columns for a pair or --column for one, not both")
        arguments.columns = [arguments.column]
    table, about = read_rows(arguments, width=len(arguments.columns) if arguments.columns else (1, 2))
    model = model_options(arguments, list(table))
    if len(table) == 1 and (misplaced := [name for name in ("prior", "m", "margins", "basis") if name in model]):
        raise ValueError(f"--{misplaced[0]} is for a copula, and there is only the column {next(iter(table))!r}")
    post = (jc.fit if len(table) == 2 else jc.fit_margin)(table, **about, **model)
    if arguments.save:
        post.save(arguments.save)
    _report(post, arguments)


def vine(arguments: Namespace) -> None:
    require_writable(
        arguments.file,
        save=arguments.save,
        plot=arguments.plot,
        report=arguments.report,
        pairs_plot=arguments.pairs_plot,
    )
    table, about = read_rows(arguments, width=None)
    fitted = jc.fit_vine(
        table, **about, **model_options(arguments, list(table)), **given(arguments, ("structure", "truncation"))
    )
    if arguments.save:
        fitted.save(arguments.save)
    if arguments.pairs_plot:
        save_figure(fitted.plot_pairs(), arguments.pairs_plot)
    _report(fitted, arguments)


def summary(arguments: Namespace) -> None:
    require_writable(arguments.file, plot=arguments.plot, report=arguments.report)
    _report(jc.load(arguments.file), arguments)


def sample(arguments: Namespace) -> None:
    require_writable(arguments.file, output=arguments.output)
    post = scenario(jc.load(arguments.file), arguments)
    rows = post.sample(arguments.rows, arguments.seed, **conditions(arguments, post.names))
    with replacing_text(arguments.output) if arguments.output else nullcontext(sys.stdout) as stream:
        jc.write_csv(stream, post.names, rows)


def pairs(arguments: Namespace) -> None:
    table, about = read_rows(arguments, width=None)
    posteriors = jc.iter_pairs(table, **about, **model_options(arguments, list(table)))
    summaries = [post.summary(arguments.level) for _, post in posteriors]
    print(_json([one.to_dict() for one in summaries]) if arguments.json else summaries[0].table(summaries))


COMMANDS = {command.__name__: command for command in (fit, vine, events, design, summary, sample, ask, pairs, demo)}


def _report(post: "jc.Posterior | jc.Vine | jc.Margin", arguments: Namespace) -> None:
    if arguments.report:  # the files first, so that a closed pipe does not cost them
        report(post, arguments)
    post = scenario(post, arguments)
    if arguments.plot:
        save_figure(post.plot() if post.context.regression is None else post.plot_effects(), arguments.plot)
    found = post.summary(arguments.level)
    print(_json(found.to_dict()) if arguments.json else found)


def _json(facts: object) -> str:
    return json.dumps(facts, indent=2, allow_nan=False)
