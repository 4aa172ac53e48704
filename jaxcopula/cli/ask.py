"""The `ask` command: one question to a saved fit."""

import inspect
import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxcopula as jc
from jaxcopula.cli.expressions import outcome
from jaxcopula.cli.outputs import require_writable
from jaxcopula.cli.values import conditions, design_life, scenario, thresholds
from jaxcopula.files import save_figure
from jaxcopula.text import aligned, shortened

_LINES = ("isoline", "contour")
_OWN = ("command", "file", "question", "json", "plot", "given", "at", "above", "below", "shift", "words")


def ask(arguments: Namespace) -> None:
    plot = getattr(arguments, "plot", None)
    require_writable(arguments.file, plot=plot)
    post = jc.load(arguments.file)
    if arguments.question == "probability":
        chance = post.probability(arguments.hypothesis)
        facts = {
            "hypothesis": chance.hypothesis,
            "probability": float(chance),
            "log_bayes_factor": chance.log_bayes_factor,
        }
        return print(json.dumps(strict(facts), indent=2) if arguments.json else repr(chance))
    post = post if arguments.question == "design-life" else scenario(post, arguments)
    asked = {name: value for name, value in vars(arguments).items() if name not in _OWN and value is not None}
    if "thresholds" in asked:
        asked["thresholds"] = thresholds(asked["thresholds"], post.names)
    if "given" in arguments:
        asked |= conditions(arguments, post.names)
    for name in ("q", "side"):
        if isinstance(asked.get(name), list) and len(asked[name]) == 1:
            asked[name] = asked[name][0]
    answer = _method(post, arguments.question)(**_keywords(asked, arguments, post.names))
    if plot:
        _plot(post, arguments.question, asked, plot)
    if isinstance(answer, np.ndarray) and not arguments.json:
        jc.write_csv(sys.stdout, post.names, answer)
    elif arguments.json:
        facts = {"question": arguments.question, "columns": post.names}
        facts |= _as_reported(asked, arguments.question, len(post.names)) | found_facts(answer, arguments.question)
        print(json.dumps({name: strict(value) for name, value in facts.items()}, indent=2, allow_nan=False))
    else:
        print(answer if arguments.question == "design-events" else _table(arguments, post.names, answer))


def _keywords(asked: dict[str, Any], arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    keywords = dict(asked)
    if "of" in asked:
        keywords["of"] = outcome(asked["of"], names)
    elif "of" in arguments and len(names) > 1:
        raise ValueError(f"--of must say which column is meant, such as {names[0]!r}, or give a formula in them")
    if arguments.question == "return-level":
        keywords["period"] = keywords.pop("periods")
    if arguments.question == "contour":
        keywords["years"] = keywords.pop("period")
    if arguments.question == "design-life":
        keywords |= design_life(arguments)
    if arguments.question == "ensemble":
        del keywords["level"]
    if len(names) == 1 and isinstance(asked.get("thresholds"), list):
        keywords["thresholds"] = asked["thresholds"][0]
    return keywords


def _method(post: "jc.Posterior | jc.Vine | jc.Margin", question: str) -> Callable[..., Any]:
    """Its answer is an `Answer` or, for an ensemble, an array."""
    if not (method := getattr(post, question.replace("-", "_"), None)):
        other = "; `exceedance` and `quantile` take conditions on any fit" * question.startswith("conditional")
        raise ValueError(f"{question} is a question for a fit of two columns{other}")

    def checked(**keywords: Any) -> Any:
        taken = inspect.signature(method).parameters
        if spare := [name for name in keywords if name not in taken]:
            raise ValueError(f"--{spare[0]} has no meaning in this question to a fit of one column")
        return method(**keywords)

    return checked


def _plot(post: "jc.Posterior | jc.Vine", question: str, asked: dict[str, Any], path: str) -> None:
    if not isinstance(post, jc.Posterior):
        raise ValueError("--plot draws an isoline, so it needs a fit of two columns")
    if question == "contour":
        own = {name: asked[name] for name in ("kind", "duration", "level") if name in asked}
        return save_figure(post.plot_contours(asked["period"], **own).figure.figure, path)
    settings = {name: asked[name] for name in ("how", "per_year", "side", "level") if name in asked}
    save_figure(post.plot_return_periods(asked.get("period") or asked["periods"], **settings).figure.figure, path)


def found_facts(answer: "jc.Answer | np.ndarray", question: str) -> dict[str, Any]:
    if isinstance(answer, np.ndarray):
        return {"events": answer}
    facts = answer._asdict() | ({} if question in _LINES else {"median": answer.median, "mean": answer.mean})
    if isinstance(answer, jc.DesignEvent):
        facts |= {"actual_period": answer.actual_period, "others": answer.others}
    if question.startswith("expect"):
        facts["probability_infinite"] = answer.probability_infinite
    return facts | ({"note": answer.note} if answer.note else {})


def _as_reported(asked: dict[str, Any], question: str, width: int) -> dict[str, Any]:
    """In JSON, a pair's two thresholds are x and y, and the one condition of a conditional question is spelled out."""
    facts = dict(asked)
    if width == 2 and isinstance(facts.get("thresholds"), list):
        facts["x"], facts["y"] = facts.pop("thresholds")
    if question.startswith("conditional"):
        for kind, stated in [(kind, facts.pop(kind)) for kind in ("given", "above", "below") if kind in facts]:
            [(facts["given"], facts[kind.replace("given", "at")])] = stated.items()
    return facts


def strict(value: object) -> object:
    """JSON has no numbers for these, and null would hide that a mean is infinite: so "inf", "-inf" and "nan"."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, dict):
        return {name: strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _table(arguments: Namespace, names: tuple[str, ...], answer: "jc.Answer") -> str:
    shown = answer.shown()
    bounds = {name: f"{50 * (1 + sign * arguments.level):g}%" for name, sign in (("low", -1), ("high", 1))}
    headings, parts = [bounds.get(name, name) for name in shown], np.array(list(shown.values()))
    if arguments.question in _LINES:
        header = [f"{shortened(name)}, {part}" for part in ("estimate", "low", "high") for name in names]
        rows = [header, *([f"{value:.5g}" for value in row] for row in np.concatenate(parts, axis=1))]
    else:
        subject = arguments.question.replace("-", " ")
        labels = [f"{q:g} {subject}" for q in arguments.q] if "q" in arguments else [subject]
        labels = [f"{years:,g}-year level" for years in arguments.periods] if "periods" in arguments else labels
        labels = list(map(shortened, names)) if arguments.question == "design-event" else labels
        numbers = parts.reshape(len(parts), -1).T
        rows = [["", *headings]]
        rows += [[label, *(f"{value:.5g}" for value in row)] for label, row in zip(labels, numbers, strict=True)]
    return "\n".join(
        filter(None, [aligned(rows, labels=int(arguments.question not in _LINES)), answer.caveat, answer.note])
    )
