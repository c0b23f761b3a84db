import pytest

import bench
from tests.bench.made_up import fail, make_results  # noqa: F401


@pytest.fixture(scope="session")
def zoned():
    """Real runs on a small fleet of four zones, with deep events."""
    settings = {"preset": "emergency", "edges": 8, "tasks": 8, "frames": 30, "slots": 1}
    scenario = bench.make_scenario(**settings)
    return bench.run(["even", "greedy"], scenario, regret=False)
