"""Compare the default estimator with its peers, and print the results as Markdown tables."""

import warnings
from pathlib import Path

import jaxcopula as jc
from experiments.accuracy.coverage import coverage, ordinal
from experiments.accuracy.mise import average, mise
from experiments.accuracy.scores import log_scores
from experiments.report import parser

PARTS = {part.__name__: part for part in (mise, average, coverage, ordinal)}

if __name__ == "__main__":
    arguments = parser("accuracy", __doc__, [*PARTS, "scores"])
    arguments.add_argument("--out", type=Path, default=Path("results/accuracy"), help="for the figure and CSV tables")
    arguments.add_argument("--data", type=Path, nargs="+", default=[], metavar="FILE", help="tables for the log score")
    given = arguments.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", jc.ConvergenceWarning)  # the runs are short on purpose
    warnings.simplefilter("ignore", jc.ModelWarning)
    for name in given.only:
        if name in PARTS:
            PARTS[name](given.out, given.quick)
        elif given.data:
            log_scores(given.data)
