import pytest

from jaxcopula import hardware


@pytest.fixture
def uncached():
    return hardware.compiler_options.__wrapped__


def test_an_unknown_compiler_option_costs_only_itself(monkeypatch, uncached):
    usual = uncached("cpu", hardware.Effort.LITTLE)
    assert usual["xla_backend_optimization_level"] == 1
    monkeypatch.setitem(hardware._CPU_OPTIONS, "xla_cpu_no_such_option", True)
    assert uncached("cpu", hardware.Effort.LITTLE) == usual
