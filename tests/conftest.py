import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and solved cases beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the real traces and solved cases in ../shared")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["EDGEFLEX_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _forget_users_modules(tmp_path_factory):
    """Loading a user's file adds its folder to the path, and its modules to `sys.modules`."""
    path, modules = list(sys.path), set(sys.modules)
    yield
    temporary = str(tmp_path_factory.getbasetemp())
    sys.path[:] = [entry for entry in sys.path if entry in path or temporary not in str(entry)]
    for name in sys.modules.keys() - modules:
        if temporary in str(getattr(sys.modules[name], "__dict__", {}).get("__file__")):
            del sys.modules[name]


def pytest_addoption(parser):
    parser.addoption("--traces", type=Path, help="Real data for the benchmarks.")


def pytest_make_parametrize_id(val, argname):
    """Archives carry the time of their making, and xdist needs every worker's ids to agree."""
    return argname if isinstance(val, bytes) else None


def pytest_terminal_summary(terminalreporter):
    """Print the ratios and sizes that benchmarks recorded beside their times."""
    for report in terminalreporter.getreports("passed"):
        if figures := [f"{name} {value:.3g}" for name, value in report.user_properties]:
            terminalreporter.write_line(f"{report.head_line}: {'; '.join(figures)}")
