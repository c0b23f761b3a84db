"""Reading the folder that `--traces` names."""

from pathlib import Path

from envs.errors import InputError
from envs.traces.bundle import Traces
from envs.traces.settings import TraceSettings


def load_traces(folder: Path | None, settings: TraceSettings) -> Traces:
    """Read each kind of trace from its subfolder. A kind that is missing is synthetic."""
    if folder is not None:
        raise InputError("Real traces cannot be read yet. Leave out --traces.")
    return Traces()
