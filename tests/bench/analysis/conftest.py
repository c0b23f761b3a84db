from tests.bench.made_up import fail, make_results  # noqa: F401
