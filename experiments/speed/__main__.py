"""Measure the package's speed, and print the results as Markdown tables. Run it on an idle Linux machine."""

from collections.abc import Callable
from functools import partial

import jax

import jaxcopula as jc
from experiments.report import DOCS, parser, run_part, update_page
from experiments.speed.answers import answers, effective_draws, first_answers, many_answers
from experiments.speed.cores import cores
from experiments.speed.evaluation import evaluation
from experiments.speed.fits import demo, designs, figures, fits
from experiments.speed.reading import reading
from experiments.speed.records import covariates, records
from experiments.speed.sampler import batch, chains, float32, kernels, nuts, scaling
from experiments.speed.start import start
from experiments.speed.vines import widths

PARTS: dict[str, Callable[[bool], None]] = {
    part.__name__: part
    for part in (
        kernels,
        nuts,
        cores,
        scaling,
        chains,
        batch,
        float32,
        answers,
        first_answers,
        effective_draws,
        many_answers,
        fits,
        start,
        evaluation,
        designs,
        widths,
        records,
        covariates,
        reading,
        demo,
        figures,
    )
}

if __name__ == "__main__":
    given = parser("speed", __doc__, PARTS).parse_args()
    print(f"JAX {jax.__version__} on {jax.local_devices()}, {jc.hardware.cores()} cores")
    for name in given.only:
        run_part(name, partial(PARTS[name], given.quick), given.out)
    if given.docs:
        update_page(DOCS / "performance.md", given.out)
