"""Running a user's modules from a snapshot of their text.

Python keeps a module once it is imported, and trusts byte code that may predate a quick edit. Both
could make the code that runs differ from the files that are hashed. So a user's file and the local
modules that it imports are read once, and that text is what runs, here and in every worker.
"""

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import sys
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import cloudpickle

from envs.caching.cache import digest
from envs.caching.files_read import FilesRead, changed_files
from envs.caching.sources import ModuleSource, find_sources

_snapshots: weakref.WeakSet["UserCode"] = weakref.WeakSet()


class UserCode(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """A private copy of a user's modules, and the data files that they have read.

    Attributes:
        sources: The text of each module, by name.
        files: What was read while this was `active`.
    """

    def __init__(self, sources: Mapping[str, ModuleSource], main: str = "") -> None:
        self.sources, self.files = dict(sources), FilesRead()
        self._main = main
        self._modules: dict[str, ModuleType] = {}
        _snapshots.add(self)
        if main:
            with self.active():
                # By value, what the file has read on import is sent along to workers.
                cloudpickle.register_pickle_by_value(importlib.import_module(main))
        self._read_on_import = dict(self.files.digests)

    @classmethod
    def load(cls, path: Path, *, shared: bool = False) -> "UserCode":
        """Run the file at `path` as it is now, with the local modules that it imports.

        With `shared`, the copy from the last such call is used if none of its files has changed.
        """
        source = ModuleSource.read(path.resolve())
        name = f"edgeflex_user_{digest(source.path, source.text, shared)[:16]}"
        earlier = getattr(sys.modules.get(name), "__loader__", None)
        if shared and isinstance(earlier, UserCode) and earlier._is_current():
            return earlier
        if str(source.path.parent) not in sys.path:
            sys.path.append(str(source.path.parent))  # for imports made after loading
        importlib.invalidate_caches()
        found = find_sources([name], known={name: source}, skip=("envs", "schedulers", "bench"))
        return cls({key: each for key, each in found.items() if each.is_users or key == name}, name)

    @classmethod
    def defining(cls, value: object) -> "UserCode | None":
        """The loaded file that the class or function `value` was taken from, if any."""
        home = getattr(value, "__module__", None)
        loaded = (code for code in _snapshots if code._main and home in code._modules)
        return next((code for code in loaded if code.name_of(value)), None)

    @property
    def module(self) -> ModuleType:
        """The module of the file that was loaded."""
        return self._modules[self._main]

    def name_of(self, value: object) -> str | None:
        """What the loaded file calls `value`."""
        return next((name for name, each in vars(self.module).items() if each is value), None)

    def as_imported(self) -> "UserCode":
        """This, or a new copy if it has read more data since its import, which it may remember."""
        unused = self.files.digests == self._read_on_import
        return self if unused else UserCode(self.sources, self._main)

    def _is_current(self) -> bool:
        unedited = all(ModuleSource.read(each.path) == each for each in self.sources.values())
        return unedited and not changed_files(self.files.digests)

    @contextmanager
    def active(self) -> Iterator[None]:
        """A context in which to run this code: it is `importable`, and its reads are recorded."""
        with self.importable(), self.files:
            yield

    @contextmanager
    def importable(self) -> Iterator[None]:
        """A context in which these are the modules that their names import."""
        copied = {name for code in _snapshots for name in code._modules}
        names = [name for name in copied if _is_private(sys.modules.get(name))]
        hidden = {n: sys.modules.pop(n) for n in {*names, *self.sources} if n in sys.modules}
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            # The user's own imports come back. So do other copies', unless this one has the name.
            for name, module in hidden.items():
                if name not in self._modules or not _is_private(module):
                    sys.modules[name] = module

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name not in self.sources:  # perhaps imported by `importlib`, or after editing sys.path
            if name in sys.builtin_module_names:
                return None
            spec = importlib.machinery.PathFinder.find_spec(name, path)
            if not (spec and spec.origin and ModuleSource(Path(spec.origin), b"").is_users):
                return None
            self.sources[name] = ModuleSource.read(Path(spec.origin))
        source = self.sources[name]
        folders = [str(source.path.parent)] if source.is_package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))
        self._modules[module.__name__] = module


def _is_private(module: object) -> bool:
    return isinstance(getattr(module, "__loader__", None), UserCode)
