"""The commands and their options."""

import argparse
import io
import re
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from itertools import takewhile
from typing import Any

from jaxcopula._core.version import __version__
from jaxcopula.cli.questions import add_conditions, add_questions, add_scenario

READER_OPTIONS = ("columns", "delimiter", "decimal", "encoding", "header", "start", "sheet", "missing")
MODEL_OPTIONS = ("prior", "m", "margins", "basis", "per_year", "calibrate", "chains", "draws", "seed")
_ALL_COLUMNS = "names, or positions from 1 (default: all the data columns)"


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, *arguments: Any, **keywords: Any) -> Any:
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)", re.I)  # so that -1e30 and -inf are no options
        return super().parse_known_args(*arguments, **keywords)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """For `fit`, a `--columns` with one name is `--column`. The file may come straight after either."""
    words = list(argv)
    if words[:1] == ["fit"] and "--columns" in words:
        place = words.index("--columns")
        names = list(takewhile(lambda word: not word.startswith("-") or word == "-", words[place + 1 :]))
        if len(names) == 1 or (len(names) == 2 and not _names_a_file(words[:place] + words[place + 3 :])):
            words[place] = "--column"
    return parser().parse_args(words, argparse.Namespace(words=list(argv)))


def _names_a_file(words: list[str]) -> bool:
    with suppress(SystemExit), redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
        return bool(parser().parse_known_args(words)[0].file)
    return False


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="jaxcopula", description="Bayesian estimation of copulas.")
    top.add_argument("--version", action="version", version=f"jaxcopula {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, saved: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if saved:
            sub.add_argument("file", metavar="FIT", help="a file written by the --save of fit or vine")
        return sub

    fit = command("fit", "fit two columns of a file, or one, and print a summary")
    reading = _fitting(fit, 2, ("A", "B"), "names, or positions from 1 (default: the first two of data)")
    reading.add_argument("--column", metavar="NAME", help="fit this one alone, for its return levels")
    _saving(_report(fit, plot=True))
    _covariates(fit)
    about = 'what each value had to pass to be seen: a column or a number, for all or each ("none"); or COLUMN=ENTRY'
    reading.add_argument("--truncated", nargs="+", metavar="ENTRY", help=about)

    vine = command("vine", "fit 3 to 50 columns of a file as a vine, and print a summary")
    _fitting(vine, "+", "NAME", _ALL_COLUMNS)
    add = vine.add_argument_group("vine").add_argument
    add("--structure", nargs="+", metavar="NAME", help="every column, along the first tree's path (default: chosen)")
    add("--truncation", type=_count, metavar="N", help="how many trees to fit (default: all)")
    _saving(output := _report(vine, plot=True))
    output.add_argument("--pairs-plot", metavar="IMAGE", help="save every two columns beside the vine's contours")

    _covariates(vine)

    found = command("events", "find the storms, annual extremes or spells of a dated record")
    _record(found).add_argument("--plot", metavar="IMAGE", help="save the record with its events")

    design = command("design", "from a dated record to its design events, and a report")
    _saving(_record(design))
    _model(design)
    _covariates(design)
    _report(design, plot=False)

    summary = command("summary", "print the summary of a saved fit", saved=True)
    _report(summary, plot=True)
    for each in (fit, vine, design, summary):
        _page(each)
        add_scenario(each)

    sample = command("sample", "write new rows from a saved fit as CSV, in the data's units", saved=True)
    sample.add_argument("-n", "--rows", type=_count, default=1000, metavar="N", help="how many (default: 1000)")
    sample.add_argument("--seed", type=int, default=0, help="default: 0")
    add_conditions(sample)
    add_scenario(sample)
    sample.add_argument("-o", "--output", metavar="CSV", help="default: standard output")

    ask = command("ask", "answer a question from a saved fit, with an interval", saved=True)
    add_questions(ask, lambda question: _report(question, plot=False))

    pairs = command("pairs", "fit every pair of columns and print a line for each")
    _fitting(pairs, "+", "NAME", _ALL_COLUMNS)
    _report(pairs, plot=False)

    demo = command("demo", "fit the monthly returns of IBM and Microsoft, and save a picture")
    demo.add_argument("--plot", default="jaxcopula-demo.png", metavar="IMAGE", help="default: %(default)s")
    return top


def given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _fitting(
    command: argparse.ArgumentParser, columns: int | str, metavar: str | tuple[str, ...], about: str
) -> argparse._ArgumentGroup:
    """It returns the group of options for reading."""
    command.add_argument(
        "file", metavar="FILE", help="delimited text, .xlsx, Parquet or NetCDF, perhaps packed; - for standard input"
    )
    reading = _reading(command, columns, metavar, about)
    add = command.add_argument_group("rows (COLUMN and FLAGS are columns of the file)").add_argument
    add("--serial", action=argparse.BooleanOptionalAction, help="whether they are a time series")
    add(
        "--censored",
        nargs="+",
        metavar="FLAGS",
        help='1 if truly above, -1 if below: for each column ("none"), or COLUMN=FLAGS',
    )
    add("--events", nargs="+", metavar="FLAGS", help="the same, with 1 for an event and 0 for a right-censored time")
    add("--weights", metavar="COLUMN", help="sampling weights")
    add("--frequencies", metavar="COLUMN", help="how many rows each stands for")
    add = _model(command).add_argument
    add("--thresholds", nargs="+", type=float, metavar="X", help="where each column's upper Pareto tail begins")
    add("--per-year", type=float, metavar="N", help="how many rows a year has, for return periods (default: 1)")
    return reading


def _reading(
    command: argparse.ArgumentParser, columns: int | str, metavar: str | tuple[str, ...], about: str
) -> argparse._ArgumentGroup:
    reading = command.add_argument_group("reading (detected unless given)")
    add = reading.add_argument
    add("--columns", nargs=columns, metavar=metavar, help=about)
    add("--delimiter", help='a character, "tab" or "space"')
    add("--decimal", metavar="MARK", help='"." or ","')
    add("--encoding", help="such as utf-8 or cp1250")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--start", type=_count, metavar="ROW", help="where the table begins (default: its largest block of like rows)")
    add("--sheet", help="a workbook's sheet or a zip archive's file: a name, or a position from 1")
    add("--missing", nargs="+", action="extend", type=_code, metavar="CODE", help="such as -999, M or flow=99")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is in February")
    return reading


def _model(command: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = command.add_argument_group("model")
    add = group.add_argument
    add(
        "--prior", help='smooth (the default), jeffreys, uniform, permutations, or a family such as gumbel or "joe 180"'
    )
    add("--m", type=_order, help='the order of the matrix, or "average" (default: 6, or by the rows if smooth)')
    add(
        "--margins", choices=("rank", "empirical", "histogram", "uniform"), help="default: rank if smooth, or empirical"
    )
    add("--basis", choices=("indicator", "bernstein"), help="default: indicator; the smooth prior has its own")
    add(
        "--tails",
        nargs="+",
        choices=("gev", "gev-minima", "pareto", "none"),
        help="margins beyond the data: for all columns, or each",
    )
    add(
        "--shape", nargs="+", type=float, metavar="X", help="the tails' shape: a value, or a normal prior's mean and sd"
    )
    add("--bounds", nargs="+", action="extend", metavar="LOW:HIGH", help="physical limits, as in 0: or level=0:12")
    add("--no-calibrate", dest="calibrate", action="store_const", const=False, help="give the exact posterior")
    add("--chains", type=_count, metavar="N", help="default: set by the model")
    add("--draws", type=_count, metavar="N", help="kept from each chain (default: set by the model)")
    add("--seed", type=int, help="default: 0")
    return group


def _record(command: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """It returns the group of options for files to write."""
    command.add_argument("file", nargs="+", metavar="FILE", help="one table, or several that are joined by time")
    add = _reading(command, "+", "NAME", _ALL_COLUMNS).add_argument
    add("--time", nargs="+", metavar="COLUMN", help="that of the times; or year, month and day; or date and hour")
    add("--step", metavar="TIME", help="for readings at mixed steps, that over which to pool them, such as 1D")
    add = command.add_argument_group(
        "events (storms by default, with what is not given chosen from the data)"
    ).add_argument
    add("--window", metavar="TIME", help="how far apart two columns may peak in one storm, such as 36h")
    add("--gap", nargs="+", metavar="TIME", help="that parts two events: for all columns or each, or COLUMN=TIME")
    add("--thresholds", nargs="+", metavar="X", help="of a storm: for all columns or each, or COLUMN=X")
    add("--annual", nargs="?", const="maxima", choices=("maxima", "minima"), help="take each year's extremes instead")
    add("--water-year", type=_count, metavar="MONTH", help="in which a year begins (default: 1)")
    add("--lead", metavar="COLUMN", help="with --annual, read the other columns at this one's peak")
    add("--below", type=float, metavar="X", help="take the spells of one column below this, such as droughts")
    add("--above", type=float, metavar="X", help="or those above this")
    files = command.add_argument_group("files")
    files.add_argument("-o", "--output", metavar="CSV", help="write the dated table of events")
    return files


def _covariates(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("covariates").add_argument
    about = 'columns of numbers, dates or categories; COLUMN:PERIOD is a cycle. Events also have "year" and "season".'
    add("--covariates", nargs="+", metavar="COLUMN", help=about)
    add("--effects", nargs="+", metavar="PART=NAMES", help="which act where, as in scale= or dependence=year,soi")


def _page(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("report").add_argument
    add("--report", metavar="HTML", help="write one self-contained page")
    add("--years", nargs="+", type=float, default=[10.0, 100.0], metavar="T", help="return periods (default: 10 100)")
    add("--how", choices=("and", "or", "kendall"), default="and", help="what counts as an event (default: and)")
    add("--title", help="of the page")


def _report(command: argparse.ArgumentParser, plot: bool) -> argparse._ArgumentGroup:
    group = command.add_argument_group("output")
    group.add_argument("--level", type=_level, default=0.9, help="of the printed intervals (default: 0.9)")
    group.add_argument("--json", action="store_true", help="print JSON instead of a table")
    if plot:
        group.add_argument("--plot", metavar="IMAGE", help="save an overview, or a vine's trees, as .png, .pdf or .svg")
    return group


def _saving(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--save", metavar="FIT", help="save the fit, for summary, ask, sample or Python")


def _code(text: str) -> str | dict[str, str]:
    column, _, code = text.rpartition("=")
    return {column: code} if column else text


def _count(text: str) -> int:
    """Also as 1e5."""
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"must be a whole number, not {text!r}")


def _order(text: str) -> int | str:
    if text != "average" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f'must be a whole number or "average", not {text!r}')
    return text if text == "average" else int(text)


def _level(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must lie strictly between 0 and 1, not {text!r}")
