"""The time and memory that reading a file takes."""

import gzip
import tempfile
from pathlib import Path

import numpy as np

import jaxcopula as jc
from experiments.report import print_table
from experiments.speed.measure import best_time, peak_megabytes
from experiments.speed.processes import in_fresh_process


def read_cost(path: Path, warm_up: Path) -> tuple[float, float]:
    """Seconds, and the growth of the peak memory in MB."""
    jc.read_table(warm_up, missing=-999)
    before = peak_megabytes()
    seconds, _ = best_time(lambda: len(jc.read_table(path, missing=-999)), 2)
    return seconds, peak_megabytes() - before


def reading(quick: bool) -> None:
    sizes = (1000, 10_000) if quick else (100_000, 1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        files = [_write(Path(folder), rows) for rows in (10, *sizes)]
        table = []
        for kind, warm_up in files[0].items():
            small, large = (np.array(in_fresh_process(read_cost, each[kind], warm_up)) for each in files[1:])
            table.append([kind, *map(float, np.transpose([small, large, large / np.maximum(small, 1e-3)]).ravel())])
    header = [f"{what}, {size}" for what in ("seconds", "MB") for size in (*(f"{n:,} rows" for n in sizes), "ratio")]
    print_table("Reading three columns", ["format", *header], table)


def _write(folder: Path, rows: int) -> dict[str, Path]:
    from pyarrow import parquet, table

    values = np.random.default_rng(0).normal(size=(rows, 3)).round(6)
    paths = {kind: folder / f"{rows}.{kind}" for kind in ("csv", "gzip", "parquet")}
    with jc.files.replacing_text(paths["csv"]) as stream:
        jc.write_csv(stream, "abc", values)
    paths["gzip"].write_bytes(gzip.compress(paths["csv"].read_bytes(), 1))
    parquet.write_table(table(dict(zip("abc", values.T, strict=True))), paths["parquet"])
    return paths
