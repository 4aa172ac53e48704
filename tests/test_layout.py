"""Imports point only backwards along the flow of data; docs/methods.md describes the rooms.

Every import counts, those inside functions and under `TYPE_CHECKING` included.
"""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import jaxcopula as jc
from jaxcopula.models import MODELS

ROOT = Path(__file__).parents[1]
ROOMS = """
    version arrays checks examples files forks quota hardware progress seeds text tracing compiled
    variates polytope copulas families
    shapes tables data diagnostics effective estimators priors smooth latent kernels models driver
    draws margins answers reports posterior inference vines loading study cli __main__
""".split()  # noqa: SIM905
SAMPLING = {"priors", "smooth", "latent", "kernels", "models", "driver"}
STRANGERS = {
    "models": {"hardware"},
    "kernels": {"tables"},
    "driver": {"smooth", "latent", "models", "data"},
    "draws": SAMPLING | {"tables", "data"},
    "margins": SAMPLING | {"copulas", "families", "draws"},
    "answers": SAMPLING,
    "reports": SAMPLING,
}


def module_files(root, package):
    names = {path: path.relative_to(root).with_suffix("").parts for path in (root / package).rglob("*.py")}
    return {".".join(parts).removesuffix(".__init__"): path for path, parts in names.items()}


def imported(name, path):
    """The full dotted name of everything that the module imports."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = name.split(".") + ["__init__"] * (path.stem == "__init__")
            source = package[: -node.level] if node.level else []
            source += [node.module] if node.module else []
            yield from (".".join([*source, alias.name]) for alias in node.names)


def import_graph(root, package):
    """For each module, those of the package that it imports."""
    files = module_files(root, package)
    graph = {}
    for name, path in files.items():
        targets = {one if one in files else one.rpartition(".")[0] for one in imported(name, path)}
        graph[name] = (targets & files.keys()) - {name}
    return graph


GRAPH = import_graph(ROOT, "jaxcopula")


def room(module):
    return module.partition(".")[2].partition(".")[0]


def test_there_is_no_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_a_hidden_circle_is_found(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/a.py").write_text("if TYPE_CHECKING:\n    from toy.b import B")
    (tmp_path / "toy/b.py").write_text("def f():\n    from . import a")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path, "toy")).prepare()


@pytest.mark.parametrize("name", sorted({room(module) for module in GRAPH} - {""}))
def test_imports_point_backwards(name):
    used = {room(target) for module, targets in GRAPH.items() if room(module) == name for target in targets}
    allowed = set(ROOMS[: ROOMS.index(name) + 1]) - STRANGERS.get(name, set())
    assert used <= allowed | ({""} if name == "cli" else set())


def test_no_model_knows_another():
    modules = {model.__module__ for model in MODELS}
    assert len(modules) >= 6 and not any(GRAPH[module] & modules for module in modules)


@pytest.mark.parametrize("package", ["jaxcopula/cli", "experiments"])
def test_only_public_names_are_used(package):
    names = {one for name, path in module_files(ROOT, package).items() for one in imported(name, path)}
    for first, *rest in (name.split(".")[1:] for name in names if name.startswith("jaxcopula.")):
        public = first in jc.__all__ and (not rest or set(rest) <= set(getattr(jc, first).__all__))
        assert public or first in ("cli", "version", "__version__")
