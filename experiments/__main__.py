"""Regenerate the figures of Guillotte and Perron (2012), each with a CSV table."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from jaxcopula.files import save_figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("figure", choices=["all", *"123456"])
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for figures, tables and checkpoints")
    parser.add_argument("--quick", action="store_true", help="a small run, to see that everything works")
    parser.add_argument(
        "--kernel",
        choices=["auto", "helmert"],
        default="auto",
        help="the sampler for figures 4 to 6; helmert is the paper's, and far slower (figures 1 and 2 always use it)",
    )
    given = parser.parse_args(arguments)
    try:
        given.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot create {given.out}: {error.strerror}")

    from experiments.paper import FIGURES, Request  # after parsing, so that --help does not wait for JAX

    for number in FIGURES if given.figure == "all" else [int(given.figure)]:
        print(f"Figure {number}", file=sys.stderr)
        request = Request(given.out / f"figure{number}", given.quick, given.kernel)
        save_figure(FIGURES[number](request), request.stem.with_suffix(".png"), dpi=100)
        print(f"{request.stem}.png, {request.stem}.csv", flush=True)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        print("interrupted; the same command resumes", file=sys.stderr)
        sys.exit(130)
