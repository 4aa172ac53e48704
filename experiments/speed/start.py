"""How long a new process takes to its first answer, with an empty cache and with one that an earlier process filled."""

import os
import shutil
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
    "jc.fit(jc.families.Clayton(1.5).sample(1000), {}).interval('kendall_tau')"
)


def start(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Bytecode is kept, as it is for an installed package.
        settings = {"JAXCOPULA_CACHE": folder, "PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def run(code: str, is_empty: bool) -> None:
            if is_empty:
                shutil.rmtree(os.path.join(folder, "jaxcopula"), ignore_errors=True)
            subprocess.run([sys.executable, "-c", code], env=os.environ | settings, check=True)

        def row(arguments: str, is_empty: bool) -> tuple[object, ...]:
            runs = (partial(run, code, is_empty) for code in (FIT.format(arguments), *IMPORTS))
            seconds = in_turns(*runs, rounds=1 if quick else 3 if is_empty else 5)
            ratios = np.median(seconds[:, :1] / seconds[:, 1:], axis=0).tolist()
            label = f"`{arguments}`" if arguments else "default"
            return label, "empty" if is_empty else "filled", float(np.median(seconds[:, 0])), *ratios

        cases = [("", False), ("", True), ('m="average"', False)][: 1 if quick else None]
        header = ("arguments", "cache", "seconds", *(f"over `{code}`" for code in IMPORTS))
        print_table("A new process's first answer", header, (row(*case) for case in cases))
