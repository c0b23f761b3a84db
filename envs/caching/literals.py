"""What the literals in a user's source say about inputs that cannot be seen in any other way."""

import ast
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from envs.caching.sources import ModuleSource, parse

# Compiled libraries open files of these kinds by themselves, so `FilesRead` does not see that.
_OPENED_NATIVELY = (
    *(".parquet", ".pq", ".feather", ".arrow", ".orc", ".h5", ".hdf5", ".hdf", ".nc"),
    *(".keras", ".onnx", ".safetensors", ".tflite", ".ubj"),
)


def natively_opened_files(source: ModuleSource, folders: Iterable[Path] = ()) -> list[Path]:
    """The files in formats such as Parquet or ONNX that a string in `source` may refer to.

    A file counts if its name ends as such a string does, which also covers computed names. The
    search covers the working folder, the source's folder, folders that it names, and `folders`.
    """
    nodes = ast.walk(parse(source.text))
    texts = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    endings = tuple(Path(text).name for text in texts if text.endswith(_OPENED_NATIVELY))
    if not endings:
        return []
    named = {Path(os.path.expanduser(text)) for text in texts if text.isprintable()}  # noqa: PTH111
    named |= {Path(), *(path.parent for path in named)}
    places = [*folders, *(home / path for home in (Path(), source.path.parent) for path in named)]
    found = set()
    for place in places:
        with suppress(OSError):  # most strings do not name a folder
            found |= {path.resolve() for path in place.iterdir() if path.name.endswith(endings)}
    return sorted(found)


def changed_constants(module: ModuleType, source: ModuleSource) -> list[str]:
    """The names that `source` sets once, to a literal, and that have another value in `module`.

    The attributes of its classes count too.
    """
    tree = parse(source.text)
    names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    stores = Counter(node.id for node in names if isinstance(node.ctx, ast.Store))
    return list(_changed(tree.body, vars(module), stores))


def _changed(body: list[ast.stmt], live: Mapping[str, Any], stores: Counter[str]) -> Iterator[str]:
    for node in body:
        match node:
            case ast.ClassDef(name=name) if isinstance(cls := live.get(name), type):
                yield from (f"{name}.{each}" for each in _changed(node.body, vars(cls), stores))
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ) if stores[name] == 1:
                with suppress(ValueError, TypeError):  # it is not a literal
                    literal = ast.literal_eval(value)
                    is_filled_later = literal in (None, [], {})
                    if not is_filled_later and live.get(name, literal) != literal:
                        yield name
