"""Blocks that are planned for an accelerator, against XLA's analysis of their programs as compiled for this CPU."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxcopula as jc
from jaxcopula import hardware, models
from jaxcopula._core.driver import Options, loop, plan, programs
from jaxcopula.data.dataset import observe
from jaxcopula.models.base import Request

BUDGET = 2**26
CHOICES = {
    "tuned": ({"prior": "jeffreys"}, 50),
    "tuned, large m": ({"prior": "uniform", "m": 24}, 50),
    "smooth": ({}, 100),
    "permutations": ({"prior": "permutations", "m": 16}, 50),
    "bernstein": ({"basis": "bernstein"}, 3000),
    "rank": ({"prior": "jeffreys", "margins": "rank"}, 3000),
    "histogram": ({"margins": "histogram"}, 3000),
}


class Gpu:
    platform = "gpu"


@pytest.mark.parametrize("name", CHOICES)
@pytest.mark.slow
def test_an_accelerators_block_lowers_for_cuda_and_fills_its_budget(name, monkeypatch, x64):
    arguments, rows = CHOICES[name]
    [problem] = models.choose(Request.checked(**arguments)).pose(
        [observe(jc.families.Clayton(1.0).sample(rows).round(3))]
    )
    many = jax.tree.map(lambda x: np.broadcast_to(x, (10**5, *x.shape[1:])), problem.data)
    options = Options.resolve({"memory": BUDGET}, **problem.method.lengths._asdict())
    monkeypatch.setattr(hardware, "devices", lambda: (Gpu(),))
    planned = plan.make_plan(problem.method.sampler, options, many, problem.method.basis.size)
    spec = programs.Spec(problem.method.sampler, planned, None, not problem.method.sampler.essential, False)

    def traced(program, *arguments):
        return jax.jit(partial(program, spec), compiler_options={"xla_backend_optimization_level": 0}).trace(*arguments)

    seed, groups, chains, steps = (np.ones(size, np.uint32) for size in (2, *planned[:3]))
    shared = spec.sampler.shared and spec.sampler.shared.table(problem.method.basis.size)
    start = traced(programs.start, jax.tree.map(lambda x: x[: planned.groups], many), seed, groups, chains, shared)
    advance = traced(programs.advance, start.out_info, steps, shared)
    for program in (start, advance):
        text = program.lower(lowering_platforms=("cuda",)).as_text()
        assert not any(word in text for word in ("callback", "lapack", "infeed", "outfeed"))
    each = programs.bytes_needed(start.lower().compile(), advance.lower().compile()) - np.asarray(shared).nbytes
    needed = planned.threads * each
    assert BUDGET / 5 < needed <= BUDGET


def test_blocks_shrink_when_a_statistic_needs_more_than_was_counted():
    def greedy(p):
        return jax.numpy.sort(p[0, 0] * np.arange(20_000.0) % 1)[7]

    [problem] = models.choose(Request.checked("uniform", m=2, kernel="helmert")).pose_counts(np.ones((1, 2, 2)))
    options = Options(chains=64, draws=2, warmup=0, statistic=greedy, memory=2**21)
    planned, compiled = loop._within_budget(problem.method.sampler, problem.data, 2, options)
    assert planned.chains < plan.make_plan(problem.method.sampler, options, problem.data, 2).chains
    assert planned.chains == 1 or compiled.memory * planned.threads <= options.memory
