"""The paper's scheduler. Algorithm 3 serves everyone, and is in `schedulers.routing`."""

from schedulers.proposed.algorithm0 import Proposed

__all__ = ["Proposed"]
