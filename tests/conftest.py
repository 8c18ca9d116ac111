import gc
from dataclasses import replace

import pytest
from hypothesis import settings

from gateway.commissioning.scan import own_port
from southbound import load_driver

pytest.register_assert_rewrite("tests.support")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=100, database=None
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Modules and tests last to the end, so the garbage collector need never look through them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(10_000, 10, 50)
        gc.enable()


def pytest_collection_modifyitems(items):
    """The longest test begins first, or the other workers would end up waiting for it."""
    items.sort(key=lambda item: not item.nodeid.startswith("tests/simulation/test_runs.py"))


@pytest.fixture
def little_patience(monkeypatch):
    """For scans in real time. What the patience is for is tested in virtual time."""
    kind = load_driver("pwm")
    monkeypatch.setattr(kind, "hazard", replace(kind.hazard, patience=0.05))
    monkeypatch.setattr(own_port, "GLANCE", 0.01)
