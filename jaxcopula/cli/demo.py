"""Two fits of the stock prices that Matplotlib ships."""

import sys
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import jaxcopula as jc
from jaxcopula.cli.outputs import require_writable
from jaxcopula.files import save_figure

_FITS = {'The paper\'s estimator: fit(data, prior="jeffreys")': "jeffreys", "The default: fit(data)": None}
# Fixed, since an automatic layout would draw everything twice.
_SPACING = {"left": 0.04, "right": 0.99, "bottom": 0.13, "top": 0.84, "wspace": 0.28, "width_ratios": [5, 5, 4, 4]}


def monthly_returns() -> dict[str, np.ndarray]:
    from matplotlib import get_data_path

    table = jc.read_table(Path(get_data_path(), "sample_data", "Stocks.csv"), ["IBM", "MSFT"])
    prices = np.stack(list(table.values()))
    returns = np.diff(np.log(prices[:, ~np.isnan(prices).any(0)]))
    return dict(zip(table, returns, strict=True))


def demo(arguments: Namespace) -> None:
    require_writable(None, plot=arguments.plot)
    print("Fitting the monthly log returns of IBM and MSFT, 1990 to 2022 ...", file=sys.stderr)
    returns = monthly_returns()
    # Compiling takes most of the time and releases the GIL, so the fits and the slow imports overlap.
    pool = ThreadPoolExecutor(len(_FITS))
    fits = {title: pool.submit(jc.fit, returns, prior, progress=False) for title, prior in _FITS.items()}
    pool.shutdown(wait=False)  # so that Ctrl-C need not wait
    from matplotlib.figure import Figure

    figure = Figure(figsize=(16, 8))
    for (title, fit), row in zip(fits.items(), np.ravel(figure.subfigures(2)), strict=True):  # type: ignore[arg-type]
        post = fit.result()
        print(f"{title}\n\n{post.summary()}\n", flush=True)
        row.suptitle(title, fontweight="bold")
        post.plot(row.subplots(1, 4, gridspec_kw=_SPACING))
    save_figure(figure, arguments.plot, dpi=90)
    print(f"Saved {arguments.plot}", file=sys.stderr)
