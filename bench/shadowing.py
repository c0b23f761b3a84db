"""Reporting a user's module that hides one of edgeflex's packages by having the same name."""

import importlib.util
import sys
from pathlib import Path

_HOME = Path(__file__).resolve().parents[1]


def require_ours(*packages: str) -> None:
    """Raise an `ImportError` if Python finds another module in place of one of `packages`."""
    for name in packages:
        spec = importlib.util.find_spec(name)
        if spec and Path(spec.origin or "").resolve() != _HOME / name / "__init__.py":
            found = Path(next(iter(spec.submodule_search_locations or ()), str(spec.origin)))
            raise ImportError(
                f"{found} hides edgeflex's package {name!r}, because Python finds it first. "
                f"Rename it, for example to my_{found.name}, or work from another folder.",
                name=name,
            )


def check_at_import() -> None:
    """Check what every use of `bench` needs. The command line exits as it does for bad input."""
    is_command = Path(sys.argv[0]).stem == "edgeflex" or " -m bench " in " ".join(
        [*sys.orig_argv, ""]
    )
    try:
        require_ours("envs", "schedulers", *["plots"] * is_command)
    except ImportError as error:
        if not is_command:
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
