import pytest

from envs import Settings, load_traces


@pytest.fixture(scope="session")
def timed(request):
    """False under `make test`, which runs each benchmark once, small, to see that it works."""
    return request.config.getoption("benchmark_enable")


@pytest.fixture(scope="session")
def trace_folder(request):
    return request.config.getoption("traces")


@pytest.fixture(scope="session")
def traces(trace_folder):
    return load_traces(trace_folder, Settings())


@pytest.fixture
def note(benchmark, record_property):
    """Report a figure that is not the benchmark's own time."""

    def record(name, value):
        benchmark.extra_info[name] = value
        if benchmark.enabled:
            record_property(name, value)

    return record
