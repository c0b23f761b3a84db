"""Carrying runs out, once each: the engine, identity, the store, back ends and metrics."""
