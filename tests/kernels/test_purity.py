"""The kernels under a user's own transformations, and on a GPU's compiler."""

import jax
import numpy as np
import pytest

import jaxcopula as jc
from jaxcopula import kernels, models
from jaxcopula._core.driver import Batching, Sampler, programs
from jaxcopula._core.driver.plan import Plan
from jaxcopula.data.dataset import observe
from jaxcopula.kernels import importance
from jaxcopula.models.base import Request
from tests.support import assert_mean


@pytest.mark.parametrize("kernel", [kernels.scaled_gamma, kernels.rectangle, kernels.helmert])
def test_under_a_users_jit_vmap_and_scan_in_float32(kernel):
    def chain(key, counts):
        target = kernel.prepare(counts, "jeffreys")

        def step(state, key):
            state, _ = kernel.step(key, state, target)
            return state, state.matrix

        return jax.lax.scan(step, kernel.init(key, target), jax.random.split(key, 600))[1]

    draws = jax.jit(jax.vmap(chain, (0, None)))(jax.random.split(jax.random.key(0), 32), np.array([[7, 1], [3, 2]]))
    assert draws.dtype == np.float32
    assert_mean(np.asarray(draws[:, 100:, 0, 0], float), 9.5 / 14)


def test_the_smooth_kernel_refuses_what_it_cannot_sample():
    with jax.enable_x64(True):
        for arguments, message in [
            ((np.eye(3), "jeffreys"), "smooth prior alone"),
            ((np.ones((9, 2)),), "use bin_rows"),
        ]:
            with pytest.raises(ValueError, match=message):
                kernels.smooth.prepare(*arguments)
        target = jax.eval_shape(kernels.smooth.prepare, np.eye(3))
    assert target.data.counts.shape == (3, 3)


class Gpu:
    platform = "gpu"


CHOICES = {"helmert": {"kernel": "helmert"}, "importance": {"prior": "jeffreys", "m": 3}}  # test_memory has the others


@pytest.mark.parametrize("name", CHOICES)
def test_every_program_lowers_for_cuda_without_host_calls(name, x64):
    model = models.choose(Request.checked(**CHOICES[name]))
    [problem] = model.pose([observe(jc.families.Clayton(1.0).sample(50).round(2))] * 2)
    sampler = Sampler(importance, model.prior, Batching.WIDE) if name == "importance" else problem.method.sampler
    spec = programs.Spec(sampler, Plan(2, 4, 5, 1, (Gpu(),), 1), None, True, False)

    def whole(data, seed, groups, chains, steps):
        return programs.advance(spec, programs.start(spec, data, seed, groups, chains), steps)[2:]

    indices = (np.ones(size, np.uint32) for size in (2, 2, 4, 5))
    exported = jax.export.export(jax.jit(whole), platforms=["cuda"])(problem.data, *indices)
    assert exported.platforms == ("cuda",)
    assert not any(word in exported.mlir_module() for word in ("callback", "lapack", "infeed", "outfeed"))
