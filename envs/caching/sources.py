"""Finding the source files that some code depends on, by reading its import statements."""

import ast
import hashlib
import importlib.machinery
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

OUR_PACKAGES = ("envs", "schedulers", "bench", "plots")
ROOT = Path(__file__).resolve().parents[2]

_NEVER_FOLLOWED = {"plots", "__main__", *sys.builtin_module_names}
# Our own imports of these are not followed. Keys cover the data that a reader yields, not its code.
_READERS = (
    *("envs.traces.tables", "envs.traces.publishers", "envs.traces.folder", "envs.traces.sources"),
    *("envs.traces.reading", "envs.traces.show", "envs.traces.own.units", "envs.text"),
)
# These modules find others without an import statement: any module of the package given.
_DISCOVERERS = {"schedulers.registry": "schedulers", "envs.costs": "envs.costs"}


@dataclass(frozen=True)
class ModuleSource:
    """A module's file and its text. A package without `__init__.py` has no text."""

    path: Path
    text: bytes

    @classmethod
    def read(cls, path: Path) -> "ModuleSource":
        return cls(path, path.read_bytes() if path.is_file() else b"")

    @property
    def is_package(self) -> bool:
        return self.path.name == "__init__.py"

    @property
    def is_users(self) -> bool:
        """Whether this is Python source that belongs neither to edgeflex nor to a library."""
        return self.path.suffix == ".py" and not (is_ours(self.path) or is_library(self.path))


def find_sources(
    modules: Iterable[str],
    home: str = "",
    *,
    known: Mapping[str, ModuleSource] | None = None,
    skip: tuple[str, ...] = (),
) -> dict[str, ModuleSource]:
    """The sources of `modules` and of everything they import, directly or not.

    Args:
        modules: The names to start from.
        home: The one installed package to follow. Other libraries are left out.
        known: Sources that were read earlier, to use in place of the files. If there are any, a
            file beside the importing one is preferred to a loaded module of the same name.
        skip: Packages and modules that are left out when our own code imports them.
    """
    found: dict[str, ModuleSource] = {}
    pending = [(name, Path.cwd()) for name in modules]

    @cache
    def locate(name: str, beside: Path) -> Path | None:
        return known[name].path if known and name in known else _locate(name, beside, bool(known))

    @cache
    def is_foreign(name: str, beside: Path) -> bool:
        if name.partition(".")[0] in (home, *OUR_PACKAGES) or name in (known or ()):
            return False
        return (path := locate(name, beside)) is not None and is_library(path)

    while pending:
        name, beside = pending.pop()
        package = name.partition(".")[0]
        if name in found or package in _NEVER_FOLLOWED:
            continue
        # Asking about the package first spares a search for each name taken from a library.
        if is_foreign(package, beside) or is_foreign(name, beside):
            continue
        if (path := locate(name, beside)) is None:
            continue
        found[name] = source = (known or {}).get(name) or ModuleSource.read(path)
        folder = path.parents[min(name.count(".") + source.is_package, len(path.parents) - 1)]
        left_out = tuple(f"{each}." for each in (*_READERS, *skip) if package in OUR_PACKAGES)
        pending += [
            (imported, folder)
            for imported in _dependencies(name, source)
            if not f"{imported}.".startswith(left_out)
        ]
    return found


def digest_sources(sources: Mapping[str, ModuleSource]) -> str:
    """A hash of file names and texts that does not depend on folders or line endings."""
    parts = sorted(
        hashlib.sha256(source.path.name.encode() + source.text.replace(b"\r\n", b"\n")).digest()
        for source in sources.values()
    )
    return hashlib.sha256(b"".join(parts)).hexdigest()


def installation_stamp() -> tuple[tuple[int, int], ...]:
    """A value that is quick to compute, and changes when code that a worker runs is edited."""
    return tuple((stat.st_mtime_ns, stat.st_size) for stat in map(Path.stat, _worker_files()))


@cache
def installation_digest() -> str:
    """A hash of all our code that a worker runs, and the Python version, as byte code is sent."""
    sources = {str(path): ModuleSource.read(path) for path in _worker_files()}
    return f"{sys.implementation.cache_tag} {digest_sources(sources)}"


def _worker_files() -> list[Path]:
    packages = ("envs", "schedulers", "bench/runs")
    return sorted(path for name in packages for path in (ROOT / name).rglob("[!.]*.py"))


@cache
def is_ours(path: Path) -> bool:
    return any(path.resolve().is_relative_to(ROOT / name) for name in OUR_PACKAGES)


@cache
def is_library(path: Path) -> bool:
    """Whether the file belongs to Python or to an installed package."""
    path = path.resolve()
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return installed or any(map(path.is_relative_to, _library_folders()))


@cache
def _library_folders() -> list[Path]:
    # Packages may have been installed to a folder of any name.
    packages = Path(np.__file__).parents[1]
    return [Path(sysconfig.get_path("stdlib")).resolve(), packages.resolve()]


def _locate(name: str, beside: Path, prefer_beside: bool) -> Path | None:
    """A module's file, without importing it."""
    package, *parts = name.split(".")
    if package in OUR_PACKAGES:
        return our_file(name)
    if loaded := getattr(sys.modules.get(name), "__file__", None):
        path = Path(loaded).absolute()
        if prefer_beside and not is_library(path):
            return _module_file(beside.joinpath(package, *parts)) or path
        return path
    for folder in (beside, *map(Path, sys.path)):
        if file := _module_file(folder.absolute().joinpath(package, *parts)):
            return file
    bare = beside.joinpath(package, *parts)
    return (
        bare / "__init__.py" if package not in sys.stdlib_module_names and bare.is_dir() else None
    )


@cache
def our_file(name: str) -> Path | None:
    return _module_file(ROOT.joinpath(*name.split(".")))


def _module_file(stem: Path) -> Path | None:
    suffixes = (*importlib.machinery.EXTENSION_SUFFIXES, ".py")
    candidates = [stem / "__init__.py", *(stem.with_name(stem.name + end) for end in suffixes)]
    return next((path for path in candidates if path.is_file()), None)


def _dependencies(name: str, source: ModuleSource) -> Iterator[str]:
    if name in OUR_PACKAGES:
        return  # lists of public names: following them would tie each module to every other
    if parent := name.rpartition(".")[0]:
        yield parent
    if name in _DISCOVERERS:
        for path in ROOT.joinpath(*_DISCOVERERS[name].split(".")).rglob("*.py"):
            yield ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    if source.path.suffix != ".py":
        return
    for module, member in _imports(source.text, name if source.is_package else parent):
        yield module
        if module == "schedulers":
            yield from _defining_modules(member)
        if member:
            yield f"{module}.{member}"


def _defining_modules(member: str | None) -> Iterator[str]:
    """The module that defines the public name `member` of `schedulers`, or those of all names."""
    package = importlib.import_module("schedulers")
    for name in package.__all__ if member in (None, "*") else [member]:
        if module := getattr(getattr(package, name, None), "__module__", None):
            yield module


@cache
def _imports(text: bytes, package: str) -> list[tuple[str, str | None]]:
    """Each (module, member) that the text imports, also inside functions."""
    found: list[tuple[str, str | None]] = []
    depth = package.count(".") + 1 if package else 0
    for node in _statements(parse(text)):
        if isinstance(node, ast.Import):
            found += [(alias.name, None) for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= depth:
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            found += [(module, alias.name) for alias in node.names]
    return found


def parse(text: bytes) -> ast.Module:
    """The syntax tree of a module, which is empty if the text is not valid Python."""
    try:
        return ast.parse(text)
    except (SyntaxError, ValueError):
        return ast.Module([], [])  # whoever imports it gets the error, with its line


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Like `ast.walk`, but several times quicker, since it skips expressions."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _statements(child)
