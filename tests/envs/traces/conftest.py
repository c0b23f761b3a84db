from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from envs.traces import TraceSettings, load_traces
from envs.traces.folder import read_files
from envs.traces.reading import read_kind
from envs.traces.settings import options_from_flags


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file of one kind, with the `trace` command's options."""

    def read(kind, content, name="data.csv", **flags):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = options_from_flags(kind, **flags)
        return read_files([path], options)[kind] if kind == "sites" else read_kind([path], options)

    return read


@pytest.fixture
def hours():
    """Consecutive local times, through any clock change."""

    def hours(start, count, zone="Europe/Paris", minutes=60):
        first = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
        steps = (first + timedelta(minutes=minutes * step) for step in range(count))
        return [time.astimezone(ZoneInfo(zone)) for time in steps]

    return hours


@pytest.fixture
def put(tmp_path):
    """Write a header and rows into the traces folder."""

    def put(name, header, rows):
        path = tmp_path / "traces" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))

    return put


@pytest.fixture
def inputs(tmp_path):
    """The inputs from what `put` wrote."""

    def inputs(edges=2, frames=168, slots=4, arrival_frames=24, **settings):
        chosen = TraceSettings(**settings)
        return load_traces(tmp_path / "traces", chosen).inputs(
            chosen, edges=edges, frames=frames, slots=slots, arrival_frames=arrival_frames, seed=0
        )

    return inputs
