"""From settings and traces to a scenario."""
