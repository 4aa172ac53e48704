"""Measure the package's speed, and print the results as Markdown tables. Run it on an idle Linux machine."""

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

PARTS = {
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
        reading,
        demo,
        figures,
    )
}

if __name__ == "__main__":
    given = parser("speed", __doc__, PARTS).parse_args()
    print(f"JAX {jax.__version__} on {jax.local_devices()}, {jc.hardware.cores()} cores")
    for name in given.only:
        PARTS[name](given.quick)
