"""Moved to `envs.traces.own.sites`."""

from envs.traces.own.sites import read_sites

__all__ = ["read_sites"]
