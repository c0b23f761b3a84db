"""Which source files a piece of code depends on, found by reading its import statements."""

import ast
import hashlib
import importlib.machinery
import importlib.metadata
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from envs.errors import RunError

OUR_PACKAGES = ("envs", "schedulers", "bench", "plots")
_NEVER_FOLLOWED = {"bench", "plots", "__main__", *sys.builtin_module_names}
_ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Source:
    """One module as it is on disk. A package without `__init__.py` has no text."""

    path: Path
    text: bytes

    @property
    def is_package(self) -> bool:
        return self.path.name == "__init__.py"


def find_sources(modules: Iterable[str], home: str = "") -> dict[str, Source]:
    """`modules` and all they import, but for installed libraries other than the package `home`."""
    found: dict[str, Source] = {}
    pending = [(name, Path.cwd()) for name in modules]
    locate = cache(_locate)

    @cache
    def is_foreign(name: str, beside: Path) -> bool:
        if name.partition(".")[0] in (home, *OUR_PACKAGES):
            return False
        return (path := locate(name, beside)) is not None and is_library(path)

    while pending:
        name, beside = pending.pop()
        package = name.partition(".")[0]
        if name in found or package in _NEVER_FOLLOWED:
            continue
        # A library is known by its package, which spares a search for each name taken from it.
        if is_foreign(package, beside) or is_foreign(name, beside):
            continue
        if (path := locate(name, beside)) is None:
            continue
        found[name] = source = Source(path, path.read_bytes() if path.is_file() else b"")
        folder = path.parents[min(name.count(".") + source.is_package, len(path.parents) - 1)]
        pending += [(imported, folder) for imported in _dependencies(name, source)]
    return found


def digest_sources(sources: Mapping[str, Source]) -> str:
    """The same wherever the files lie, and whichever line endings they have."""
    parts = sorted(
        hashlib.sha256(source.path.name.encode() + source.text.replace(b"\r\n", b"\n")).digest()
        for source in sources.values()
    )
    return hashlib.sha256(b"".join(parts)).hexdigest()


@cache
def environment_sources() -> dict[str, Source]:
    """The code that builds a scenario and referees a run."""
    return find_sources(["envs.world.generator", "envs.simulator"])


@cache
def environment_digest() -> str:
    return digest_sources(environment_sources())


def require_same_code(digests: Mapping[str, str]) -> None:
    """In a worker: raise unless our modules are, by name, those that went into a run's key."""
    for name, expected in digests.items():
        if _digest_when_first_asked(name) != expected:
            raise RunError(f"{name} was edited while this was running. Start the command again.")


@cache
def _digest_when_first_asked(name: str) -> str | None:
    path = _locate(name, _ROOT)
    return None if path is None else digest_sources({name: Source(path, path.read_bytes())})


@cache
def installation_digest() -> str:
    """All of our code that a worker runs, and the version of Python, whose byte code travels."""
    paths = [path for name in ("envs", "schedulers") for path in (_ROOT / name).rglob("*.py")]
    paths += [_ROOT / "bench/runs" / name for name in ("metrics.py", "record.py", "in_worker.py")]
    sources = {str(path): Source(path, path.read_bytes()) for path in paths}
    return f"{sys.implementation.cache_tag} {digest_sources(sources)}"


@cache
def is_ours(path: Path) -> bool:
    return any(path.resolve().is_relative_to(_ROOT / name) for name in OUR_PACKAGES)


@cache
def is_library(path: Path) -> bool:
    """Whether the file belongs to Python or to an installed package."""
    path = path.resolve()
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return installed or any(map(path.is_relative_to, _library_folders()))


@cache
def _library_folders() -> list[Path]:
    # Packages may have been installed to a folder of any name.
    packages = Path(str(importlib.metadata.distribution("numpy").locate_file("")))
    return [Path(sysconfig.get_path("stdlib")).resolve(), packages.resolve()]


def _locate(name: str, beside: Path) -> Path | None:
    """A module's file, without importing it."""
    package, *parts = name.split(".")
    if package in OUR_PACKAGES:
        return _our_file(name)
    if loaded := getattr(sys.modules.get(name), "__file__", None):
        return Path(loaded).absolute()
    for folder in (beside, *map(Path, sys.path)):
        if path := _module_file(folder.absolute().joinpath(package, *parts)):
            return path
    bare = beside.joinpath(package, *parts)
    return (
        bare / "__init__.py" if package not in sys.stdlib_module_names and bare.is_dir() else None
    )


@cache
def _our_file(name: str) -> Path | None:
    return _module_file(_ROOT.joinpath(*name.split(".")))


def _module_file(stem: Path) -> Path | None:
    suffixes = (*importlib.machinery.EXTENSION_SUFFIXES, ".py")
    candidates = [stem / "__init__.py", *(stem.with_name(stem.name + end) for end in suffixes)]
    return next((path for path in candidates if path.is_file()), None)


def _dependencies(name: str, source: Source) -> Iterator[str]:
    if name == "schedulers":
        return  # a list of names: following them all would tie each scheduler to every other
    if parent := name.rpartition(".")[0]:
        yield parent
    if name == "schedulers.registry":  # it can hand out any of them
        for path in (_ROOT / "schedulers").rglob("*.py"):
            yield ".".join(path.relative_to(_ROOT).with_suffix("").parts).removesuffix(".__init__")
    if source.path.suffix != ".py":
        return
    for module, member in _imports(source.text, name if source.is_package else parent):
        yield module
        if module == "schedulers":
            yield from _defining_modules(member)
        if member:
            yield f"{module}.{member}"


def _defining_modules(member: str | None) -> Iterator[str]:
    """Where the public name `member` of `schedulers` comes from, or else all of them."""
    package = importlib.import_module("schedulers")
    for name in package.__all__ if member in (None, "*") else [member]:
        if module := getattr(getattr(package, name, None), "__module__", None):
            yield module


@cache
def _imports(text: bytes, package: str) -> list[tuple[str, str | None]]:
    """Each (module, member) that the text imports, also inside functions."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return []  # whoever imports it gets the error, with its line
    found: list[tuple[str, str | None]] = []
    depth = package.count(".") + 1 if package else 0
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            found += [(alias.name, None) for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= depth:
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            found += [(module, alias.name) for alias in node.names]
    return found


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """As `ast.walk`, but several times quicker, since no expression can hold an import."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _statements(child)
