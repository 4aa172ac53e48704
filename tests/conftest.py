import os

import jax
import pytest

pytest_plugins = ["tests.posteriors"]

# Workers already fill the cores, and BLAS threads that spin would only slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# For the tests' own programs, which compile for longer than they run. The package sets its own level.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="session", autouse=True)
def shared_compilation_cache(tmp_path_factory, worker_id):
    """One cache for all the workers and subprocesses of this run, and for no other run."""
    root = tmp_path_factory.getbasetemp()
    folder = str((root if worker_id == "master" else root.parent) / "compiled")
    os.environ["JAXCOPULA_CACHE"] = folder


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
