"""Two `jax.distributed` processes on 127.0.0.1, against one."""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from scipy import stats

import jaxcopula as jc
from jaxcopula.study.run import share_first

MARGINS = stats.t(7), stats.chi2(4)
LOOPBACK = {"0100007F", "0000000000000000FFFF00000100007F"}  # 127.0.0.1 in /proc/net/tcp and tcp6


class Quiet(jc.families.Clayton):
    """As a subclass, it is sampled on the host."""


class Announced(Quiet):
    """Prints its parameter at the start of a cell, then waits for a line of input if asked to."""

    def sample(self, n, seed=0):
        if os.environ.get("STUDY_CELL") != str(self.theta):
            os.environ["STUDY_CELL"] = str(self.theta)
            print(self.theta, flush=True)
            if os.environ.get("STUDY_PAUSE"):
                sys.stdin.readline()
        return super().sample(n, seed)


def studies(family, **settings):
    """The Bayes estimator comes last, so that no process compiles it only to be killed."""
    estimators = {"kernel": "kernel", "own": jc.deheuvels}
    first = jc.mise_study({"c": (family, range(1, 7))}, 20, estimators, margins=MARGINS, replicates=8, **settings)
    bayes = {"bayes": jc.study.Bayes("uniform", m=2, noise=None)}
    second = jc.mise_study({"f": (jc.families.Frank, [4, 8])}, 30, bayes, replicates=8, **settings)
    return repr(first.rows + second.rows)


def work(address, rank, folder):
    import jax

    # Gloo would listen on the host name's address, and the coordinator on every interface.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.distributed.initialize(
        address, 2, int(rank), coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
    with pytest.raises(ValueError, match="pass checkpoint="):
        studies(Announced)
    Path(folder, rank).write_text(studies(Announced, checkpoint=Path(folder, "checkpoints")))


@contextmanager
def two_processes(folder, pause):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= {"JAX_PLATFORMS": "cpu", "STUDY_PAUSE": pause, "PYTHONHASHSEED": "random"}
    with ExitStack() as stack:
        processes = []
        for rank in "01":
            command = [sys.executable, __file__, address, rank, str(folder)]
            process = subprocess.Popen(
                command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        yield processes


def addresses(pid):
    """Every address that the process's TCP sockets listen on or connect to."""
    inodes, found = set(), set()
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            inodes.add(os.readlink(link))
    for table in Path(f"/proc/{pid}/net").glob("tcp*"):
        for _, local, remote, state, *rest in map(str.split, table.read_text().splitlines()[1:]):
            if f"socket:[{rest[5]}]" in inodes:
                found |= {end.split(":")[0] for end in ([local] if state == "0A" else [local, remote])}
    return found


@pytest.mark.slow
def test_two_processes_resume_after_a_kill_and_match_one(tmp_path):
    with two_processes(tmp_path, pause="yes") as processes:
        for process in processes:
            print(file=process.stdin, flush=True)  # lets it finish one cell
        started = [[float(process.stdout.readline()) for _ in range(2)] for process in processes]
        assert started == [[1, 3], [2, 4]]
        if sys.platform == "linux":
            assert all(set() < addresses(process.pid) <= LOOPBACK for process in processes)
        for _ in range(600):  # another thread is still scoring the first cells
            if len(list(tmp_path.glob("checkpoints/*.npy"))) == 4:
                break
            time.sleep(0.1)
    # Both are now killed in the middle of their second cell.
    with two_processes(tmp_path, pause="") as processes:
        computed = {float(line) for process in processes for line in process.communicate()[0].split()}
        assert [process.returncode for process in processes] == [0, 0]
    assert computed == {3, 4, 5, 6}
    assert (tmp_path / "0").read_text() == (tmp_path / "1").read_text() == studies(Quiet)


def test_a_process_ends_with_the_work_that_the_others_left():
    assert share_first(list(range(7)), 1, 3) == [1, 4, 5, 2, 6, 3, 0]


if __name__ == "__main__":
    work(*sys.argv[1:])
