"""Compare the default estimator with its peers, and print the results as Markdown tables."""

import shutil
import warnings
from functools import partial
from pathlib import Path

import jaxcopula as jc
from experiments.accuracy.ablations import adjustments, departures
from experiments.accuracy.agreement import agreement
from experiments.accuracy.alarms import alarms, contradictions
from experiments.accuracy.corners import mechanisms, narrowing, textbook
from experiments.accuracy.coverage import coverage, ordinal
from experiments.accuracy.designs import design_tails, designs, order
from experiments.accuracy.extremes import extremes
from experiments.accuracy.margins import margins
from experiments.accuracy.mise import average, mise
from experiments.accuracy.models import HELD_OUT, TUNING
from experiments.accuracy.records import records
from experiments.accuracy.scores import scores, vine_scores
from experiments.accuracy.tails import tails
from experiments.accuracy.varying import covariates, steadiness, truncation
from experiments.accuracy.vines import vines, wide_vines
from experiments.report import DOCS, parser, run_part, update_page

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
        wide_vines,
        records,
        covariates,
        steadiness,
        truncation,
        departures,
        adjustments,
        agreement,
    )
}
ON_DATA = {part.__name__: part for part in (scores, vine_scores)}

if __name__ == "__main__":
    arguments = parser("accuracy", __doc__, [*PARTS, *ON_DATA])
    arguments.add_argument("--data", type=Path, nargs="+", default=[], metavar="FILE", help="tables for the log score")
    arguments.add_argument("--tuning", action="store_true", help="use the copulas that the prior was tuned on")
    given = arguments.parse_args()
    warnings.simplefilter("ignore", jc.ConvergenceWarning)  # the runs are short on purpose
    warnings.simplefilter("ignore", jc.ModelWarning)
    for name in given.only:
        if name in PARTS:
            copulas = TUNING if given.tuning else HELD_OUT
            run_part(name, partial(PARTS[name], copulas, given.out, given.quick), given.out)
        elif given.data:
            run_part(name, partial(ON_DATA[name], given.data), given.out)
    if given.docs:
        update_page(DOCS / "accuracy.md", given.out)
        for file in [*given.out.glob("accuracy.png"), *set(given.out.glob("*.csv")) - set(given.out.glob("average*"))]:
            shutil.copy(file, DOCS / "figures" / "accuracy")
