"""Imports point only backwards along the flow of data; docs/contributing.md describes the layers.

Every import counts, those inside functions and under `TYPE_CHECKING` included.
"""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import jaxcopula as jc
from jaxcopula.models import MODELS

ROOT = Path(__file__).parents[1]
# Each layer may import those before it. The modules of one layer may import each other.
LAYERS = [
    {"_core", "files", "hardware", "text"},
    *({name} for name in ("polytope", "copulas", "families")),
    {"data", "diagnostics"},
    *(
        {name}
        for name in ("estimators", "priors", "kernels", "margins", "models", "posterior", "fitting", "study", "cli")
    ),
    {"__main__"},
]
STRANGERS = {"margins": {"polytope", "copulas", "families", "priors", "kernels"}, "posterior": {"priors", "kernels"}}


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


def package_of(module):
    return module.partition(".")[2].partition(".")[0]


def test_there_is_no_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_a_hidden_circle_is_found(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/a.py").write_text("if TYPE_CHECKING:\n    from toy.b import B")
    (tmp_path / "toy/b.py").write_text("def f():\n    from . import a")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path, "toy")).prepare()


@pytest.mark.parametrize("name", sorted({package_of(module) for module in GRAPH} - {""}))
def test_imports_point_backwards(name):
    used = {package_of(target) for module, targets in GRAPH.items() if package_of(module) == name for target in targets}
    [place] = [place for place, layer in enumerate(LAYERS) if name in layer]
    allowed = set().union(*LAYERS[: place + 1]) - STRANGERS.get(name, set())
    assert used <= allowed | ({""} if name == "cli" else set())


def test_the_top_of_the_package_stays_short():
    assert len({package_of(module) for module in GRAPH} - {"", "__main__"}) <= 20


def test_no_model_knows_another():
    folders = {".".join(model.__module__.split(".")[:3]) for model in MODELS}
    for module, targets in GRAPH.items():
        if (own := ".".join(module.split(".")[:3])) in folders:
            assert len(folders) > 1 and not any(target.startswith(tuple(folders - {own})) for target in targets)


def test_answers_and_reports_know_no_model():
    readers = [module for module in GRAPH if package_of(module) == "posterior"]
    used = {target for module in readers for target in GRAPH[module] if package_of(target) == "models"}
    assert used == {"jaxcopula.models", "jaxcopula.models.record", "jaxcopula.models.varied"}


@pytest.mark.parametrize("package", ["jaxcopula/cli", "experiments"])
def test_only_public_names_are_used(package):
    names = {one for name, path in module_files(ROOT, package).items() for one in imported(name, path)}
    for first, *rest in (name.split(".")[1:] for name in names if name.startswith("jaxcopula.")):
        public = first in jc.__all__ and (not rest or set(rest) <= set(getattr(jc, first).__all__))
        assert public or first in ("cli", "__version__") or [first, *rest[:1]] == ["_core", "version"]
