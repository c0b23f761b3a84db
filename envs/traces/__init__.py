"""Real and synthetic traces: the data from which scenarios are built.

`load_traces` reads files and pandas objects into `Traces`, with the readers in `tables/`,
`publishers/` and `own/`. `alignment/` then cuts one horizon out of them, and `synthetic/` supplies
whatever is missing.
"""

from envs.traces.alignment.inputs import Inputs
from envs.traces.bundle import Traces
from envs.traces.folder import load_traces
from envs.traces.settings import TraceSettings
from envs.traces.sources import Trace, TraceSource, folder_of

__all__ = ["Inputs", "Trace", "TraceSettings", "TraceSource", "Traces", "folder_of", "load_traces"]
