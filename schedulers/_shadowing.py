"""Raises on import if a user's `envs` hides ours. So it cannot import our other packages."""

import importlib.util
from pathlib import Path

_spec = importlib.util.find_spec("envs")
_ours = Path(__file__).resolve().parents[1] / "envs" / "__init__.py"
if _spec and Path(_spec.origin or "").resolve() != _ours:
    _found = Path(next(iter(_spec.submodule_search_locations or ()), str(_spec.origin)))
    raise ImportError(
        f"{_found} hides edgeflex's package 'envs', because Python finds it first. "
        f"Rename it, for example to my_{_found.name}, or work from another folder.",
        name="envs",
    )
