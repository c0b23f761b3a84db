import pytest

from envs import build_scenario, load_traces


@pytest.fixture
def from_tables(tmp_path):
    """Build a scenario from some settings and the text of a table for each kind of data."""

    def from_tables(settings, **tables):
        for kind, text in tables.items():
            (tmp_path / kind).mkdir(parents=True, exist_ok=True)
            (tmp_path / kind / "own.csv").write_text(text, encoding="utf-8")
        return build_scenario(settings, load_traces(tmp_path, settings))

    return from_tables
