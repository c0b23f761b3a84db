"""Real and synthetic traces: sites, prices, grid load, requests, job arrivals and caps."""

from envs.traces.bundle import Inputs, Traces
from envs.traces.folder import load_traces
from envs.traces.settings import TraceSettings

__all__ = ["Inputs", "TraceSettings", "Traces", "load_traces"]
