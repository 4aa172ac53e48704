"""Measure the package's speed, and print the results as Markdown tables. Run it on an idle Linux machine."""

from collections.abc import Callable
from pathlib import Path

import jax

import jaxcopula as jc
from experiments.report import parser
from experiments.speed.cores import cores
from experiments.speed.evaluation import evaluation
from experiments.speed.fits import demo, designs, figures, fits
from experiments.speed.peer import peer
from experiments.speed.reading import reading
from experiments.speed.sampler import batch, chains, float32, kernels, nuts, scaling
from experiments.speed.start import start
from experiments.speed.vines import vines, widths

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
        peer,
        fits,
        start,
        evaluation,
        designs,
        vines,
        widths,
        reading,
        demo,
        figures,
    )
}

if __name__ == "__main__":
    arguments = parser("speed", __doc__, PARTS)
    arguments.add_argument("--data", type=Path, nargs="+", default=[], metavar="FILE", help="tables for the part vines")
    given = arguments.parse_args()
    PARTS["vines"] = lambda quick: vines(quick, given.data)
    print(f"JAX {jax.__version__} on {jax.local_devices()}, {jc.hardware.cores()} cores")
    for name in given.only:
        PARTS[name](given.quick)
