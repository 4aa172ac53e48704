"""The import paths of earlier releases, each of which leads to the module that does its job now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# By where they lead. Any other module of a package that is listed here kept its name inside the new package.
_FORMER_PATHS = {
    "_core.archive": "reports.archive",
    "_core.arrays": "arrays",
    "_core.cache": "compiled compiled.folder compiled.keeping",
    "_core.checks": "checks",
    "_core.dispatch": "tracing tracing.control tracing.dispatch tracing.settings tracing.trees",
    "_core.driver": "driver",
    "_core.driver.contract": "kernels.contract",
    "_core.driver.loop": "driver.behaviour",
    "_core.fingerprint": "compiled.fingerprint",
    "_core.forks": "forks",
    "_core.linalg": "polytope.batched polytope.linear",
    "_core.progress": "progress",
    "_core.seeds": "seeds",
    "_core.special": "tracing.special",
    "_core.stages": "compiled.stages",
    "_core.student": "tracing.student",
    "_core.variates": "variates",
    "_core.version": "version",
    "copulas.bases": "copulas.locator shapes.basis",
    "copulas.draws": "draws",
    "copulas.kendall": "answers.kendall",
    "copulas.pair_draws": "draws.copula_draws draws.corners draws.deep_draws",
    "copulas.qmc": "answers.scenarios vines.nets",
    "copulas.sinkhorn": "polytope.balance",
    "copulas.symmetries": "shapes.turns",
    "copulas.tables": "answers.cells shapes.table",
    "copulas.vine": "vines",
    "copulas.vine.copula": "vines.copula",
    "copulas.vine.draws": "vines.draws",
    "copulas.vine.ghk": "vines.boxes vines.walk",
    "copulas.vine.host": "vines.hosting",
    "copulas.vine.pairs": "vines.links",
    "copulas.vine.structure": "vines.trees",
    "data.batches": "data.datasets",
    "data.dataset": "data.observations data.wide",
    "data.design": "data.described",
    "data.effective": "effective",
    "data.examples": "examples",
    "data.io": "tables",
    "data.io.blocks": "tables.sections",
    "data.ranks": "data.padding",
    "families.skewed": "shapes.skewed",
    "fitting": "inference inference.fitting inference.pairs vines.fitting",
    "hardware": "quota",
    "kernels.augmented": "latent.counting",
    "margins.base": "margins.piecewise margins.resamples",
    "margins.extreme.choice": "data.tails",
    "margins.extreme.distributions": "margins.laws",
    "margins.extreme.estimation": "inference.tails",
    "margins.extreme.excesses": "data.excesses",
    "margins.extreme.kernel": "kernels.extremes",
    "models.base": "models.request",
    "models.calibration": "margins.matching smooth.allowances vines.matching",
    "models.checkerboard": "latent models.paper",
    "models.checkerboard.average": "inference.average inference.orders models.average",
    "models.checkerboard.bernstein": "models.bernstein",
    "models.checkerboard.evidence": "inference.evidence",
    "models.checkerboard.histogram": "models.histogram",
    "models.checkerboard.histogram_likelihood": "latent.histogram",
    "models.checkerboard.model": "models.paper.base",
    "models.checkerboard.moves": "models.paper.density models.paper.moves models.paper.permutations",
    "models.checkerboard.rank": "kernels.tempered kernels.tied models.rank",
    "models.checkerboard.rank_likelihood": "latent.rank",
    "models.checkerboard.ties": "latent.ties",
    "models.options": "inference.keywords",
    "models.record": "draws.running reports.record",
    "models.sampling": "inference.review inference.solve inference.wrap models.problem",
    "models.shrinkage": "models.pull",
    "models.smooth": "shapes smooth",
    "models.smooth.binning": "smooth.censoring",
    "models.smooth.draws": "reports.saved_shapes shapes.draws smooth.decoding",
    "models.smooth.features": "shapes.features",
    "models.smooth.kernel": "kernels.smooth",
    "models.smooth.lattice": "shapes.catalogue",
    "models.vine.imputation": "vines.completion",
    "models.vine.screening": "vines.screening",
    "models.vine.search": "vines.search",
    "models.vine.sequential": "vines.growth",
    "posterior": "reports",
    "posterior.answers": "answers",
    "posterior.answers.answer": "draws.bands",
    "posterior.answers.events": "answers.joint vines.events",
    "posterior.answers.measures": "draws.convergence draws.measures vines.association",
    "posterior.answers.pair_forms": "answers.conditional",
    "posterior.answers.questions": "answers.condition answers.sides vines.columns",
    "posterior.answers.risk": "answers.risk_measures vines.risk",
    "posterior.answers.score": "vines.score",
    "posterior.answers.simulation": "vines.simulation",
    "posterior.export": "reports.export",
    "posterior.fits": "loading posterior.result reports.transposing vines.record vines.result",
    "posterior.plots.copula": "reports.plots",
    "_core.drawing": "reports.drawing",
    "posterior.plots.extremes": "reports.extreme_plots",
    "posterior.plots.vine": "vines.plots",
    "posterior.rows": "reports.positions",
    "posterior.storage": "reports.saved_tails reports.storage vines.storage",
    "posterior.summary": "reports.summary vines.summary",
}
_MOVED = {f"jaxcopula.{old}": f"jaxcopula.{new}" for new, paths in _FORMER_PATHS.items() for old in paths.split()}


class _Importer:
    """It is asked last, and gives a stand-in, so that no module is loaded twice."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, leaf = name.rpartition(".")
        if name in _MOVED:
            return ModuleSpec(name, self, loader_state=_MOVED[name], is_package=True)  # type: ignore[arg-type]
        if package in _MOVED and hasattr(import_module(_MOVED[package]), "__path__"):
            present = f"{_MOVED[package]}.{leaf}"
            return find_spec(present) and ModuleSpec(name, self, loader_state=present)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        present = import_module(module.__spec__.loader_state)
        # A submodule is left to its own import, since its former name may now lead elsewhere.
        moved = {path.rpartition(".")[2] for path in _MOVED if path.rpartition(".")[0] == module.__name__}
        vars(module).update({name: one for name, one in vars(present).items() if name not in {*vars(module), *moved}})
        module.__doc__ = present.__doc__


def keep_former_paths() -> None:
    sys.meta_path.append(_Importer())
