"""Compare the default estimator with its peers, and print the results as Markdown tables."""

import warnings
from pathlib import Path

import jaxcopula as jc
from experiments.accuracy.ablations import adjustments, departures
from experiments.accuracy.alarms import alarms, contradictions
from experiments.accuracy.corners import mechanisms, narrowing, textbook
from experiments.accuracy.coverage import coverage, ordinal
from experiments.accuracy.designs import design_tails, designs, order
from experiments.accuracy.extremes import extremes
from experiments.accuracy.margins import margins
from experiments.accuracy.mise import average, mise
from experiments.accuracy.models import HELD_OUT, TUNING
from experiments.accuracy.scores import scores, vine_scores
from experiments.accuracy.tails import tails
from experiments.accuracy.vines import vines
from experiments.report import parser

PARTS = {
    part.__name__: part
    for part in (
        tails,
        mechanisms,
        textbook,
        narrowing,
        extremes,
        margins,
        mise,
        average,
        coverage,
        ordinal,
        designs,
        design_tails,
        order,
        alarms,
        contradictions,
        vines,
        departures,
        adjustments,
    )
}
ON_DATA = {part.__name__: part for part in (scores, vine_scores)}

if __name__ == "__main__":
    arguments = parser("accuracy", __doc__, [*PARTS, *ON_DATA])
    arguments.add_argument("--out", type=Path, default=Path("results/accuracy"), help="for the figure and CSV tables")
    arguments.add_argument("--data", type=Path, nargs="+", default=[], metavar="FILE", help="tables for the log score")
    arguments.add_argument("--tuning", action="store_true", help="use the copulas that the prior was tuned on")
    given = arguments.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", jc.ConvergenceWarning)  # the runs are short on purpose
    warnings.simplefilter("ignore", jc.ModelWarning)
    for name in given.only:
        if name in PARTS:
            PARTS[name](TUNING if given.tuning else HELD_OUT, given.out, given.quick)
        elif given.data:
            ON_DATA[name](given.data)
