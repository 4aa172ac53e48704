"""The questions of `jaxcopula ask`, and their options."""

import argparse
from collections.abc import Callable

SIDES = ("upper", "lower")


def add_questions(ask: argparse.ArgumentParser, report: Callable[[argparse.ArgumentParser], object]) -> None:
    """Each question is named for the method that answers it, and its options for that method's arguments."""
    questions = ask.add_subparsers(dest="question", required=True, metavar="QUESTION")

    def question(name: str, purpose: str, *groups: Callable[[argparse.ArgumentParser], object]) -> None:
        sub = questions.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        for add in (*groups, add_scenario, report):
            add(sub)

    question("quantile", "a return level, or a value at risk", _probabilities, _outcome, add_conditions)
    question("return-level", "the value that has a return period", _periods, _outcome, _side, _rate)
    question("expected-shortfall", "the mean beyond a quantile", _probabilities, _outcome, _side, add_conditions)
    question("expectation", "the mean of a column or a formula", _outcome, add_conditions)
    question("exceedance", "the chance of a joint event", _thresholds, _scenario, add_conditions)
    question("return-period", "the mean years between joint events", _thresholds, _scenario, _rate, add_conditions)
    question("conditional-exceedance", "the chance for one column, given the other", _threshold, add_conditions, _side)
    question("conditional-quantile", "a quantile of one column, given the other", _probabilities, add_conditions)
    question("kendall-tau", "the tau of any two columns", _two_columns)
    question("isoline", "the pairs of values that have a return period", _period, _scenario, _rate)
    question("design-event", "the likeliest row that has a return period", _period, _scenario, _rate)
    question("design-events", "a table of those, by return period", _periods, _scenario, _rate, _plot)
    question("ensemble", "events along the isoline, by density, as CSV", _period, _scenario, _rate, _size)
    question("contour", "an environmental contour", _period, _sea_state)
    question(
        "design-life", "the chance of an exceedance along a path of --at or --shift", _thresholds, _scenario, _life
    )
    question("probability", "of independence, exchangeability, or that the dependence varies", _hypothesis)


def add_scenario(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("scenario (each may be repeated)").add_argument
    about = "a covariate's value, as in year=2050; for design-life, a path such as year=2025:2075. Or X, for --given"
    add("--at", type=_value, action="append", metavar="NAME=X", help=about)
    add("--shift", action="append", metavar="COLUMN=X", help="add X to a column; for design-life, also FIRST:LAST")


def _value(text: str) -> float | str:
    try:
        return text if "=" in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number, or NAME=VALUE for a covariate, not {text!r}") from None


def _sea_state(command: argparse.ArgumentParser) -> None:
    command.add_argument("--kind", choices=("iform", "half-space"), help="default: iform")
    command.add_argument("--duration", metavar="TIME", help="of a sea state, such as 3h (default: that of a row)")


def _life(command: argparse.ArgumentParser) -> None:
    command.add_argument("--years", type=float, metavar="N", help="default: one for each whole step of a path in --at")


def _hypothesis(command: argparse.ArgumentParser) -> None:
    command.add_argument("hypothesis", choices=("independence", "exchangeability", "dependence varies"))


def add_conditions(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("conditions (each may be repeated)").add_argument
    about = (
        'the column equals X; also "rain>80" or "rain<=80". Or a column alone, whose X is in --at, --above or --below'
    )
    add("--given", action="append", metavar="COLUMN=X", help=about)
    add("--above", action="append", metavar="COLUMN=X", help="the column exceeds X")
    add("--below", action="append", metavar="COLUMN=X", help="the column does not exceed X")


def _probabilities(command: argparse.ArgumentParser) -> None:
    command.add_argument("q", type=float, nargs="+", metavar="Q", help="one or more probabilities, such as 0.99")


def _outcome(command: argparse.ArgumentParser) -> None:
    command.add_argument("--of", help='a column, or a formula such as "clip(x + y - 100, 0, 50)"')


def _side(command: argparse.ArgumentParser) -> None:
    command.add_argument("--side", choices=SIDES, help="default: upper")


def _threshold(command: argparse.ArgumentParser) -> None:
    command.add_argument("threshold", type=float, metavar="X", help="for the column that is not given")


def _thresholds(command: argparse.ArgumentParser) -> None:
    about = "a threshold for each column in turn; or COLUMN=X for some"
    command.add_argument("thresholds", nargs="+", metavar="X", help=about)


def _two_columns(command: argparse.ArgumentParser) -> None:
    for name in ("first", "second"):
        command.add_argument(name, metavar="COLUMN", help="a name, or a position from 1")


def _scenario(command: argparse.ArgumentParser) -> None:
    command.add_argument("--how", choices=("and", "or", "kendall"), help="default: and")
    command.add_argument(
        "--side", nargs="+", choices=SIDES, help="for all the thresholds, or for each (default: upper)"
    )


def _rate(command: argparse.ArgumentParser) -> None:
    command.add_argument("--per-year", type=float, metavar="N", help="rows in a year (default: the fit's own, or 1)")


def _period(command: argparse.ArgumentParser) -> None:
    command.add_argument("period", type=float, metavar="YEARS", help="the return period")
    _plot(command)


def _periods(command: argparse.ArgumentParser) -> None:
    command.add_argument("periods", type=float, nargs="+", metavar="YEARS", help="one or more return periods")


def _size(command: argparse.ArgumentParser) -> None:
    command.add_argument("-n", type=int, default=1000, help="how many (default: 1000)")
    command.add_argument("--seed", type=int, default=0, help="default: 0")


def _plot(command: argparse.ArgumentParser) -> None:
    command.add_argument("--plot", metavar="IMAGE", help="save the isoline over the data as .png, .pdf or .svg")
