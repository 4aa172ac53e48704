"""Imports point only backwards along the flow of data; docs/methods.md describes the layers."""

import ast
from pathlib import Path

import pytest

import jaxcopula as jc

ROOT = Path(__file__).parents[1]
ORDER = """
    __version__ arrays checks files hardware progress seeds variates polytope copulas families tables data diagnostics
    estimators priors smooth latent kernels driver posterior inference study cli __main__
""".split()  # noqa: SIM905
PARTS = sorted(path for path in (ROOT / "jaxcopula").iterdir() if path.stem not in ("__init__", "__pycache__", "py"))


def imported(path):
    """The dotted names, less the package's, that the files at `path` import from it."""
    for file in path.rglob("*.py") if path.is_dir() else [path]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = (prefix + alias.name for alias in node.names)
                yield from (name.split(".")[1:] for name in names if name.startswith("jaxcopula."))


@pytest.mark.parametrize("path", PARTS, ids=lambda path: path.stem)
def test_imports_point_backwards(path):
    assert {name[0] for name in imported(path)} <= set(ORDER[: ORDER.index(path.stem) + 1])


@pytest.mark.parametrize("folder", ["jaxcopula/cli", "experiments"])
def test_only_public_names_are_used(folder):
    for first, *rest in imported(ROOT / folder):
        assert first in ("cli", "__version__") or (first in jc.__all__ and set(rest) <= set(getattr(jc, first).__all__))
