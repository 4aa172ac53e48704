"""A fit as one self-contained page of HTML, for the screen and for print."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from html import escape
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxcopula._core.checks import ModelWarning, gathering_warnings, one_of, probability, warn
from jaxcopula._core.display import Grid, Part, as_html
from jaxcopula._core.drawing import new_figure
from jaxcopula._core.names import Position
from jaxcopula._core.version import __version__
from jaxcopula.data.dated.table import call_of
from jaxcopula.files import replacing_text
from jaxcopula.models.record import PairRecord, Record, VineRecord, pair_at
from jaxcopula.posterior import scenarios
from jaxcopula.posterior.answers import design, questions, risk
from jaxcopula.posterior.answers.isolines import Rays
from jaxcopula.posterior.answers.margin_forms import extreme_side
from jaxcopula.posterior.effects import effects_of
from jaxcopula.posterior.plots import copula, effects, extremes, margins, vine
from jaxcopula.posterior.summary import summarise
from jaxcopula.text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LISTED_EVENTS, _MOST_PAIRS = 10, 4
_DPI, _WIDTH = 110, 10.4
_MEANINGS = {
    "and": "every column passes its value",
    "or": "any column passes its value",
    "kendall": "a row lies beyond the copula's level curve",
}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; max-width: 62em; margin: 2em auto; padding: 0 1em }
h1, p, li { overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #bbb; margin-top: 1.8em; break-after: avoid }
div { overflow-x: auto }
table { border-collapse: collapse; margin: 0.8em 0; font-variant-numeric: tabular-nums }
th, td { padding: 0.15em 0.6em; border-bottom: 1px solid #ddd }
img { max-width: 100%; display: block; margin: 0.8em auto }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f4f4; padding: 0.8em }
ul { border-left: 4px solid #b5451b; padding-left: 1.6em }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0 }
  div { overflow: visible }
  th, td { padding: 0.1em 0.4em; overflow-wrap: anywhere }
  img { max-height: 12.5cm }
  img, tr, pre { break-inside: avoid }
  details:not([open]) { display: none }
}
"""


def report(
    fit: Record,
    path: str | os.PathLike[str],
    years: ArrayLike = (10, 100),
    how: str = "and",
    *,
    level: float = 0.9,
    title: str | None = None,
    at: Mapping[str, Any] | None = None,
    command: str | None = None,
    notices: Sequence[str] = (),
) -> None:
    """Write one page with the design events, the record, the choices, the diagnostics and every warning.

    Parameters
    ----------
    path : an HTML file, which needs no other. If this fails, an earlier file there is left whole.
    years : the return periods
    how, level : as for `design_events`
    title : by default the columns' names
    at : for a fit with covariates, their values for the design; by default those of the last row
    command : what reproduces it; by default the calls in Python
    notices : further warnings to list, such as those of reading the files

    Examples
    --------
    >>> storms = jc.events(jc.read_table(jc.example_file("estuary.csv"), time="date"))
    >>> jc.fit(storms).report("estuary.html", [10, 100])
    """
    one_of("how", how, _MEANINGS), probability("level", level)
    periods = np.unique(questions.checked_numbers(years))
    questions.chances_of_periods(periods, questions.rate_of(fit, None))
    if at is not None and fit.context.regression is None:
        raise ValueError("at= gives the values of covariates, and this fit has none")
    with gathering_warnings() as said:
        shown = fit if fit.context.regression is None else scenarios.at_one(fit, at or scenarios.last_row(fit))
        sections = {
            "Design": _design(shown, periods, how, level),
            "The record and its events": _record(fit),
            "Covariates": _covariates(fit, level),
            "The fit": [as_html(summarise(shown, level).parts())],
            "Margins": _margins(shown, level),
            "Dependence": _dependence(shown, level),
        }
        body = {heading: "\n".join(parts) for heading, parts in sections.items()}
    events = fit.context.events
    warned = dict.fromkeys([*notices, *(events.notices if events else ()), *fit.context.notices, *dict(said)])
    listed = "".join(f"<li>{escape(text[:1].upper() + text[1:])}</li>" for text in warned)
    calls = command or _calls(
        fit, call_of("report", "path", periods.tolist(), repr(how), level=level, at=at and dict(at))
    )
    body = {"Warnings": f"<ul>{listed}</ul>" if warned else "<p>None.</p>"} | body
    body["To reproduce"] = f"<pre>{escape(calls)}</pre><p>With jaxcopula {__version__}.</p>"
    with replacing_text(path) as stream:
        stream.write(_page(title or f"Design report: {', '.join(map(shortened, fit.names))}", body))
    for message, category in dict(said).items():
        warn(message, category)


def _page(title: str, body: Mapping[str, str]) -> str:
    sections = (f"<h2>{heading}</h2>\n{content}" for heading, content in body.items() if content)
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
            """style-src 'unsafe-inline'">""",
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>",
            *sections,
            "</body></html>\n",
        ]
    )


def _design(fit: Record, periods: np.ndarray, how: str, level: float) -> Iterator[str]:
    sides, per_year = [extreme_side(fit, axis) for axis in range(len(fit.names))], fit.settings.per_year
    if per_year is None:
        rate = "The fit has no per_year, so each row counts as a year."
    elif per_year == 1:
        rate = "Each row is a year."
    else:
        rate = f"There are {per_year:.3g} {fit.context.events.kind if fit.context.events else 'rows'} a year."
    yield as_html(
        [
            f"{rate} The bounds are those of {100 * level:g}% credible intervals.",
            fit.context.moved.label if fit.context.moved else "",
        ]
    )

    def levels(axis: int) -> list[Part]:
        answer = risk.return_level(fit, periods, Position(axis + 1), side=sides[axis], level=level)
        head = [f"{shortened(fit.names[axis])} alone, by years", "estimate"]
        head += [f"{50 * (1 + sign * level):g}%" for sign in (-1, 1)]
        rows = zip(periods, np.array(answer).T, strict=True)
        return [Grid([head, *([f"{period:,g}", *(f"{x:.4g}" for x in row)] for period, row in rows)])]

    @cache  # a pair's table and its picture share their work
    def rays_of(own: Record) -> list[Rays]:
        return Rays.of(own, periods, how, None, [extreme_side(own, axis) for axis in range(len(own.names))])

    def joint() -> list[Part]:
        meaning = (
            f"Design events: the likeliest values with each return period, where an event is that {_MEANINGS[how]}."
        )
        return [meaning, design.table_of(rays_of(fit), level).grid()]

    if len(fit.names) > 1:
        yield _attempted("the design events", lambda: as_html(joint()))
    for pair in _pairs(fit):

        def isolines(pair: PairRecord = pair) -> str:
            return _image(extremes.isolines(rays_of(pair), level), "Isolines over the data")

        yield _attempted("the isolines", isolines)
    for axis, name in enumerate(fit.names):
        yield _attempted(f"the return levels of {name!r}", lambda axis=axis: as_html(levels(axis)))  # type: ignore[misc]


def _record(fit: Record) -> Iterator[str]:
    if (events := fit.context.events) is not None:
        yield _image(events.plot(), "The record, with its thresholds and events")
        yield as_html(events.parts(_LISTED_EVENTS))
        every = as_html([events.grid(np.arange(len(events)))])
        yield f"<details><summary>All {len(events):,} {events.kind}</summary>{every}</details>"


def _covariates(fit: Record, level: float) -> Iterator[str]:
    if fit.context.regression is not None:
        yield effects_of(fit, level)._repr_html_()
        yield _image(effects.plot(fit, level=level), "What varies with each covariate")


def _margins(fit: Record, level: float) -> Iterator[str]:
    for axis, name in enumerate(fit.names if fit.dataset is not None else ()):

        def panels(axis: int = axis) -> Figure:
            side, is_pareto = extreme_side(fit, axis), any(x.axis == axis and x.law == "pareto" for x in fit.tails)
            axes = new_figure(_WIDTH, 3.3).subplots(1, 2 + is_pareto)
            margins.return_levels(fit, Position(axis + 1), side=side, level=level, ax=axes[0])
            margins.quantiles(fit, Position(axis + 1), level=level, ax=axes[1])
            if is_pareto:
                margins.mean_excess(fit, Position(axis + 1), side=side, level=level, ax=axes[2])
            return axes[0].figure

        yield _attempted(f"the plots of {name!r}", lambda: _image(panels(), "Return levels, and checks of the margin"))


def _dependence(fit: Record, level: float) -> Iterator[str]:
    if isinstance(fit, VineRecord):
        yield _image(vine.tree_plot(fit), "The vine's trees")
    for pair in _pairs(fit):
        left, right = new_figure(_WIDTH, 4).subplots(1, 2)
        copula.density(pair, left, margins="normal")
        extremes.chi(pair, side=[extreme_side(pair, axis) for axis in (0, 1)], level=level, ax=right)
        yield _image(left, "The copula's density, and the chance of joint extremes")


def _pairs(fit: Record) -> list[PairRecord]:
    """The fit itself, or the most dependent pairs of a vine's first tree."""
    if not isinstance(fit, VineRecord):
        return [fit] if isinstance(fit, PairRecord) else []
    first = [pair_at(fit, edge) for edge in fit.pair_records if not edge.given]
    return sorted(first, key=lambda pair: -abs(pair.copula_draws.estimate.kendall_tau()))[:_MOST_PAIRS]


def _attempted(what: str, make: Callable[[], str]) -> str:
    """A part that the fit cannot give must not cost the others."""
    try:
        return make()
    except ValueError as error:
        warn(f"the report lacks {what}: {error}", ModelWarning)
        return ""


def _image(drawn: Figure | Axes, description: str) -> str:
    figure = cast("Figure", drawn.figure)
    if engine := figure.get_layout_engine():  # left in place, it would have the figure drawn twice
        figure.set_dpi(_DPI)
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
    return (
        f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
    )


def _calls(fit: Record, reporting: str) -> str:
    events, fitting = fit.context.events, fit.context.call
    if not fitting:  # a file of an earlier format
        fitting = call_of("fit_vine" if isinstance(fit, VineRecord) else "fit", "data", seed=fit.settings.seed)
    lines = ["import jaxcopula as jc", events and f"data = {events.call}", f"fit = {fitting}", "fit" + reporting[2:]]
    return "\n".join(line for line in lines if isinstance(line, str))
