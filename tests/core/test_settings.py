"""A user's JAX settings change no result."""

import os
import pickle
import subprocess
import sys
import warnings

import pytest
from numpy.testing import assert_allclose

SETTINGS = {
    "JAX_ENABLE_X64": "1",
    "JAX_DEFAULT_PRNG_IMPL": "rbg",
    "JAX_THREEFRY_PARTITIONABLE": "0",
    "JAX_NUMPY_RANK_PROMOTION": "raise",
    "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    "JAX_DEBUG_NANS": "1",
    "JAX_DEBUG_INFS": "1",
    "JAX_DEFAULT_MATMUL_PRECISION": "bfloat16",
    "JAX_DISABLE_JIT": "1",
}
SCRIPT = """
import pickle, sys, warnings
import jax, numpy as np, jaxcopula as jc

warnings.simplefilter("ignore", jc.ModelWarning)
data = jc.families.Gumbel(1.5).sample(200)
default = jc.fit(-np.log(-np.log(data)), tails="gev")
results = [
    default.mean,
    default.quantile(0.99, of=1).estimate,
    jc.fit(data, "jeffreys").mean,
    jc.fit(data, "jeffreys", margins="rank", m=3).mean,
    jc.max_likelihood(data).matrix,
    jc.mise_study({"c": jc.families.Clayton(2.0)}, 10, ["beta"], replicates=4).errors,
]
old_style = jc.fit(data, "jeffreys", seed=jax.random.PRNGKey(5)).mean
"""


@pytest.mark.slow
def test_results_are_the_same_under_other_settings(tmp_path):
    ending = "pickle.dump((results, old_style), open('results', 'wb'))"
    subprocess.run([sys.executable, "-c", SCRIPT + ending], cwd=tmp_path, env=os.environ | SETTINGS, check=True)
    results, old_style = pickle.loads((tmp_path / "results").read_bytes())
    usual = {}
    with warnings.catch_warnings():
        exec(SCRIPT, usual)
    for theirs, ours in zip([*results, old_style], [*usual["results"], usual["old_style"]], strict=True):
        assert_allclose(theirs, ours, rtol=1e-9)


MESHED = """
import warnings
import jax, numpy as np, jaxcopula as jc

warnings.simplefilter("ignore", jc.ModelWarning)
def results():
    data = jc.families.Gumbel(1.5).sample(100)
    post = jc.fit(data, "jeffreys", m=3, seed=key)
    default = jc.fit(-np.log(-np.log(data)), "gumbel", tails="gev", draws=20)
    study = jc.mise_study({"c": jc.families.Clayton(2.0)}, 10, ["beta"], replicates=4)
    return post.mean, default.exceedance(2, 3).estimate, jc.max_likelihood(data).matrix, study.errors

key = jax.random.key(1)
with jax.set_mesh(jax.make_mesh((2,), ("x",))), jax.transfer_guard("disallow"):
    first = results()
for meshed, usual in zip(first, results()):
    np.testing.assert_allclose(meshed, usual, rtol=1e-9)
"""


@pytest.mark.slow
def test_a_first_fit_works_under_a_mesh_and_a_transfer_guard():
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAXCOPULA_CACHE": "off"}
    subprocess.run([sys.executable, "-c", MESHED], env=os.environ | settings, check=True)
