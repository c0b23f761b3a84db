"""Building a scenario, which should take time in proportion to its frames."""

import pytest

from envs import Settings, build_scenario


@pytest.mark.parametrize("frames", [336, 3360, 8760])
@pytest.mark.parametrize("preset", ["paper", "fleet"])
def test_building_a_long_horizon(benchmark, timed, preset, frames):
    settings = Settings(preset=preset, tasks=30, frames=frames if timed else frames // 100)
    build_scenario(settings.replace(frames=2))  # compiles
    scenario = benchmark.pedantic(build_scenario, (settings,), rounds=1)
    assert len(scenario.price) == settings.frames
