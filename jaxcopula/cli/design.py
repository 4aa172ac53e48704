"""The `events` and `design` commands, which start from a dated record."""

import json
import shlex
from argparse import Namespace
from typing import Any

import jaxcopula as jc
from jaxcopula.cli import notices
from jaxcopula.cli.arguments import READER_OPTIONS, given
from jaxcopula.cli.ask import found_facts, strict
from jaxcopula.cli.outputs import require_writable
from jaxcopula.cli.values import by_column, covariates, model_options, scenario, stated_covariates
from jaxcopula.files import save_figure


def events(arguments: Namespace) -> None:
    _require_writable(arguments, output=arguments.output, plot=arguments.plot)
    found = _found(arguments, [])
    if arguments.output:
        found.to_csv(arguments.output)
    if arguments.plot:
        save_figure(found.plot(), arguments.plot)
    print(found)


def design(arguments: Namespace) -> None:
    _require_writable(arguments, report=arguments.report, save=arguments.save, output=arguments.output)
    varying = covariates(arguments)
    found = _found(arguments, [getattr(one, "values", one) for one in varying.get("covariates", {}).values()])
    found = found.select(1, 2) if found.kind == "spells" else found
    if arguments.output:
        found.to_csv(arguments.output)
    fitting = {1: jc.fit_margin, 2: jc.fit}.get(len(found.names), jc.fit_vine)
    fit = fitting(found, **varying, **model_options(arguments, list(found.names)))  # type: ignore[operator]
    if arguments.save:
        fit.save(arguments.save)
    if varying and not stated_covariates(arguments):
        raise ValueError(
            f"give the covariates' values for the design, as in --at {next(iter(varying['covariates']))}=..."
        )
    shown, side = scenario(fit, arguments), "lower" if found.kind == "annual minima" else "upper"
    if len(found.names) == 1:
        answer = shown.return_level(arguments.years, level=arguments.level)
    else:
        answer = shown.design_events(arguments.years, arguments.how, side=side, level=arguments.level)
    if arguments.report:
        report(fit, arguments)
    if arguments.json:
        facts = {"columns": found.names, "events": len(found), "observed_years": found.years, "years": arguments.years}
        print(json.dumps(strict(facts | found_facts(answer, "design-events")), indent=2, allow_nan=False))
    else:
        print(found, shown.summary(arguments.level) if len(found.names) == 1 else answer, sep="\n\n")


def report(fit: "jc.Posterior | jc.Vine | jc.Margin", arguments: Namespace) -> None:
    at = stated_covariates(arguments) or None
    if arguments.shift:
        fit, at = scenario(fit, arguments), None
    command = shlex.join(["jaxcopula", *arguments.words])
    options = given(arguments, ("years", "how", "level", "title"))
    fit.report(arguments.report, **options, at=at, command=command, notices=list(notices.SAID))


def _require_writable(arguments: Namespace, **outputs: str | None) -> None:
    for file in arguments.file:
        require_writable(file, **outputs)


def _found(arguments: Namespace, covariates: list[str]) -> "jc.Events":
    reading = given(arguments, READER_OPTIONS) | given(arguments, ("dayfirst",))
    time = arguments.time[0] if len(arguments.time or ()) == 1 else arguments.time or True
    further = [name for name in covariates if name not in ("year", "season", "date", "time", time)]
    record = jc.read_table(arguments.file, time=time, also=further, **reading)
    clock, *names = list(record)[: len(record) - len(further)]
    shared: dict[str, Any] = {"time": clock, "missing": []} | given(arguments, ("step",))

    kind = (
        "annual" if arguments.annual else "spells" if (arguments.below, arguments.above) != (None, None) else "storms"
    )
    allowed = {"annual": ("annual", "water_year", "lead", "window"), "spells": ("below", "above", "gap")}
    for name in given(arguments, ("window", "gap", "thresholds", "below", "above", "water_year", "lead")):
        if name not in allowed.get(kind, ("window", "gap", "thresholds")):
            raise ValueError(f"--{name.replace('_', '-')} has no meaning for {kind.replace('annual', '--annual')}")
    if kind == "annual":
        own = given(arguments, ("water_year", "window")) | {
            "at": arguments.lead,
            "minima": arguments.annual == "minima",
        }
        return jc.annual_maxima(record, names, **shared, **own)
    gap = arguments.gap and by_column(arguments.gap, str)
    if kind == "spells":
        if len(names) > 1:
            raise ValueError(f"spells are of one column; choose it, as in --columns {names[0]}")
        return jc.spells(record, names[0], gap=gap, **shared, **given(arguments, ("below", "above")))
    thresholds = arguments.thresholds and by_column(arguments.thresholds, float)
    return jc.events(record, names, gap=gap, thresholds=thresholds, window=arguments.window, **shared)
