"""Running experiments and storing their runs: the engine, keys, back ends and metrics."""
