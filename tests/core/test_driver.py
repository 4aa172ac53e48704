import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcopula as jc

pytestmark = pytest.mark.filterwarnings("ignore::jaxcopula.ConvergenceWarning", "ignore::jaxcopula.ModelWarning")
COUNTS = np.random.default_rng(0).poisson([[9, 1], [2, 4]], (5, 2, 2))
COUNTS[3] = [[80, 0], [70, 0]]  # needs more rectangle sweeps than its neighbours in the block
RUN = {"chains": 9, "draws": 61, "seed": 5}


@pytest.fixture(scope="module")
def whole():
    return jc.sample_posterior(COUNTS, **RUN)


def test_a_result_depends_on_its_seed_and_index_alone(whole):
    assert_allclose(jc.sample_posterior(COUNTS, memory=1, **RUN).draws, whole.draws, atol=1e-12)
    assert_allclose(
        jc.sample_posterior(COUNTS[0], memory=1, **RUN | {"chains": 2}).draws, whole.draws[0, :2], atol=1e-12
    )
    assert_array_equal(jc.sample_posterior(COUNTS, **RUN | {"seed": jax.random.key(5)}).draws, whole.draws)
    assert (jc.sample_posterior(COUNTS, **RUN | {"seed": 6}).mean != whole.mean).all()
    twins = jc.sample_posterior(COUNTS[[0] * 5], **RUN).draws[..., -1, 0, 0]
    assert len(np.unique(twins)) == twins.size


def test_the_number_of_devices_does_not_matter(whole, tmp_path):
    script = (
        "import jax, numpy as np, jaxcopula as jc; assert jax.local_device_count() == 3; "
        f"np.save('draws.npy', jc.sample_posterior({COUNTS.tolist()}, **{RUN}).draws)"
    )
    subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}, check=True
    )
    assert_allclose(np.load(tmp_path / "draws.npy"), whole.draws, atol=1e-12)


def test_warm_up_and_thinning_drop_steps_of_one_chain():
    every = jc.sample_posterior(COUNTS, **RUN | {"warmup": 0, "draws": 800}).draws
    thinned = jc.sample_posterior(COUNTS, **RUN | {"warmup": 650, "thin": 3, "draws": 50}).draws
    assert_array_equal(thinned, every[:, :, 652::3])


def test_running_moments_need_no_draws(whole):
    lean = jc.sample_posterior(COUNTS, keep_draws=False, statistic=lambda p: p[0] ** 2, keep_statistic=True, **RUN)
    assert_allclose(lean.mean, whole.draws.mean((1, 2)))
    assert_allclose(lean.statistic_mean, (whole.draws[..., 0, :] ** 2).mean((1, 2)))
    assert_allclose(lean[2].statistic_draws, whole.draws[2, ..., 0, :] ** 2)
    assert_allclose(lean[2].running.sd, whole[2].draws.std((0, 1), ddof=1))
    with pytest.raises(ValueError, match="not kept"):
        lean[0].interval("kendall_tau")


def test_running_rhat_is_the_plain_split_one():
    import arviz

    posterior = jc.sample_posterior(COUNTS, **RUN | {"draws": 60})[3]
    assert_allclose(posterior.running.rhat, arviz.rhat(posterior.draws[..., 0, 0], method="split"))


@pytest.mark.parametrize("prior", ["jeffreys", "smooth"])
def test_another_sample_size_compiles_nothing(prior):
    jc.fit(jc.families.Frank(2.0).sample(40), prior)
    compiled = []

    def listen(event, duration, **_):
        compiled.append("compile" in event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        jc.fit(jc.families.Frank(2.0).sample(173).round(1), prior, seed=3, draws=77)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not any(compiled)


def test_unconverged_chains_are_reported():
    with pytest.warns(jc.ConvergenceWarning, match="R-hat"):
        jc.sample_posterior(np.eye(4) * 3000 + np.tri(4), kernel="helmert", chains=64, draws=200, warmup=0, thin=1)


def test_no_global_setting_changes():
    script = (
        "import jax; before = dict(jax.config.values); import jaxcopula as jc; [getattr(jc, n) for n in jc.__all__]; "
        "jc.max_likelihood_matrix([[1, 2], [3, 4]]); assert dict(jax.config.values) == before"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
