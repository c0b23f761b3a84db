import numpy as np
import pytest

from envs import Settings, build_scenario, read_instance, write_instance


@pytest.fixture(scope="session")
def small_week():
    return build_scenario(Settings(edges=8, frames=48, slots=2, tasks=24), seed=1)


@pytest.fixture
def altered(small_week, tmp_path):
    """Makes the small week anew, with the arrays that `change(arrays)` returns."""

    def make(change):
        path = tmp_path / "instance.npz"
        write_instance(small_week, path)
        with np.load(path) as stored:
            arrays = dict(stored)
        np.savez(path, **arrays | change(arrays))
        return read_instance(path)

    return make
