"""How long a new process takes to its first fit, once an earlier one has filled the cache."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

from experiments.report import print_table
from experiments.speed.measure import in_turns

IMPORTS = "import jax, scipy.stats", "import jax, scipy.special"
FIT = (
    "import warnings, jaxcopula as jc; warnings.simplefilter('ignore'); "
    "jc.fit(jc.families.Clayton(1.5).sample(1000), {})"
)


def start(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Bytecode is kept, as it is for an installed package.
        settings = {"JAXCOPULA_CACHE": folder, "PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def row(arguments: str) -> tuple[object, ...]:
            commands = ([sys.executable, "-c", code] for code in (FIT.format(arguments), *IMPORTS))
            runs = (partial(subprocess.run, command, env=os.environ | settings, check=True) for command in commands)
            seconds = in_turns(*runs, rounds=1 if quick else 9)
            ratios = np.median(seconds[:, :1] / seconds[:, 1:], axis=0).tolist()
            return f"`{arguments}`" if arguments else "default", float(np.median(seconds[:, 0])), *ratios

        header = ("arguments", "seconds", *(f"over `{code}`" for code in IMPORTS))
        print_table("A second process's first fit", header, map(row, ["", 'm="average"'][: 1 if quick else None]))
