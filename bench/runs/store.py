"""These have moved to `envs.files`."""

from envs.files import keeping_finished_runs, plain, strict_json

__all__ = ["keeping_finished_runs", "plain", "strict_json"]
