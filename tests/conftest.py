import importlib.util

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import uqgrid as uq

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where casadi has no wheel, the tests that reach the AC dispatch are skipped."""
    report = yield
    lacking = report.failed and not importlib.util.find_spec("casadi")
    if lacking and "needs casadi" in str(report.longrepr):
        report.outcome, report.longrepr = "skipped", (str(item.path), 0, "needs casadi")
    return report


@pytest.fixture(scope="session")
def rts24():
    return uq.read_grid("rts24").scaled(rating=0.7)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
