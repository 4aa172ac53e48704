"""JAX's threads do not survive a fork, so a child that used it would wait for them forever."""

import os
import sys

_inherited = False


def watch() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)


def require_usable() -> None:
    if _inherited:
        raise RuntimeError(
            "this process was forked after JAX had started, so sampling would hang; start workers with "
            'multiprocessing.get_context("spawn"), or fit all the data sets at once with fit_many'
        )


def _note_fork() -> None:
    global _inherited
    # JAX has no public way to ask this without starting, and its accessor takes a lock that a fork may have left held.
    _inherited = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))
