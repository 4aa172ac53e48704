"""The `ask` command: one question to a saved fit."""

import json
import math
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxcopula as jc
from jaxcopula.cli.expressions import outcome
from jaxcopula.cli.outputs import require_writable
from jaxcopula.cli.values import conditions, thresholds
from jaxcopula.files import save_figure
from jaxcopula.text import aligned, shortened

_OWN = ("command", "file", "question", "json", "plot", "given", "at", "above", "below")


def ask(arguments: Namespace) -> None:
    plot = getattr(arguments, "plot", None)
    require_writable(arguments.file, plot=plot)
    post = jc.load(arguments.file)
    asked = {name: value for name, value in vars(arguments).items() if name not in _OWN and value is not None}
    if "thresholds" in asked:
        asked["thresholds"] = thresholds(asked["thresholds"], post.names)
    if "given" in arguments:
        asked |= conditions(arguments, post.names)
    for name in ("q", "side"):
        if isinstance(asked.get(name), list) and len(asked[name]) == 1:
            asked[name] = asked[name][0]
    keywords = asked | ({"of": outcome(asked["of"], post.names)} if "of" in asked else {})
    answer = _method(post, arguments.question)(**keywords)
    if plot:
        settings = {name: value for name, value in asked.items() if name != "period"}
        save_figure(post.plot_return_periods(arguments.period, **settings).figure.figure, plot)
    if arguments.json:
        facts = {"question": arguments.question, "columns": post.names}
        facts |= _as_reported(asked, arguments.question, len(post.names)) | answer._asdict()
        facts |= {} if arguments.question == "isoline" else {"median": answer.median}
        print(json.dumps({name: _strict(value) for name, value in facts.items()}, indent=2, allow_nan=False))
    else:
        print(_table(arguments, post.names, answer))


def _method(post: "jc.Posterior | jc.Vine", question: str) -> Callable[..., "jc.Answer"]:
    if method := getattr(post, question.replace("-", "_"), None):
        return method
    other = "; `exceedance` and `quantile` take conditions on any fit" * question.startswith("conditional")
    raise ValueError(f"{question} is a question for a fit of two columns{other}")


def _as_reported(asked: dict[str, Any], question: str, width: int) -> dict[str, Any]:
    """In JSON, a pair's two thresholds are x and y, and the one condition of a conditional question is spelled out."""
    facts = dict(asked)
    if width == 2 and isinstance(facts.get("thresholds"), list):
        facts["x"], facts["y"] = facts.pop("thresholds")
    if question.startswith("conditional"):
        for kind, stated in [(kind, facts.pop(kind)) for kind in ("given", "above", "below") if kind in facts]:
            [(facts["given"], facts[kind.replace("given", "at")])] = stated.items()
    return facts


def _strict(value: object) -> object:
    """JSON has no numbers for these, and null would hide that a mean is infinite: so "inf", "-inf" and "nan"."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _table(arguments: Namespace, names: tuple[str, ...], answer: "jc.Answer") -> str:
    parts = np.array(answer)
    headings = ["estimate", *(f"{50 * (1 + sign * arguments.level):g}%" for sign in (-1, 1))]
    if answer.caveat:
        headings, parts = ["median", *headings[1:], "estimate"], np.array([answer.median, *parts[1:], parts[0]])
    if arguments.question == "isoline":
        header = [f"{shortened(name)}, {part}" for part in ("estimate", "low", "high") for name in names]
        rows = [header, *([f"{value:.5g}" for value in row] for row in np.concatenate(parts, axis=1))]
    else:
        subject = arguments.question.replace("-", " ")
        labels = [f"{q:g} {subject}" for q in arguments.q] if "q" in arguments else [subject]
        labels = list(map(shortened, names)) if arguments.question == "design-event" else labels
        numbers = parts.reshape(len(parts), -1).T
        rows = [["", *headings]]
        rows += [[label, *(f"{value:.5g}" for value in row)] for label, row in zip(labels, numbers, strict=True)]
    return aligned(rows, labels=int(arguments.question != "isoline")) + f"\n{answer.caveat}" * bool(answer.caveat)
