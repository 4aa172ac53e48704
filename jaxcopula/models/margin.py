"""From one column to its record. It has no copula to sample, and its margin is fitted as any other is."""

from jaxcopula._core.checks import storable
from jaxcopula._core.driver import Options
from jaxcopula.data.dataset import Dataset
from jaxcopula.margins.extreme.estimation import fit_tails, plan
from jaxcopula.models.base import Request
from jaxcopula.models.calibration import tail_inflation
from jaxcopula.models.options import RunOptions
from jaxcopula.models.record import MarginRecord
from jaxcopula.models.sampling import Lengths

LENGTHS = Lengths(chains=4, draws=500, warmup=0)
_BYTES_A_DRAW = 4000  # of the bootstrap


def estimate_margin(rows: Dataset, request: Request, options: RunOptions) -> MarginRecord:
    run = Options.resolve(options, **LENGTHS._asdict())
    settings, count = request.settings("none", 1, "rank", run, rows.stream()), run.chains * run.draws
    storable("the draws", _BYTES_A_DRAW * count, "ask for fewer chains or draws")
    tasks = plan([rows], request.tails, request.bounds)
    [tails] = fit_tails(tasks, 1, count, settings.seed, tail_inflation(request.calibrate))
    return MarginRecord(settings, rows, tails)
