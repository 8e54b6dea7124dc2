"""A user's Python function: loading it, and knowing when it has changed."""

import ast
import contextlib
import dis
import functools
import hashlib
import importlib
import importlib.util
import inspect
import pickle
import sys
import sysconfig
import textwrap
import threading
import traceback
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tailspan.adapters.protocol import file_digest, json_digest
from tailspan.errors import BadInput, suggest

_LOADING = threading.RLock()
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_CHANGING_METHODS = {"append", "extend", "add", "update", "setdefault", "insert", "pop", "put", "write"}


@dataclass(frozen=True)
class Source:
    function: Callable[..., Any]
    identity: str
    """Changes with the function's file, and with the modules beside it that it imports."""
    files: tuple[Path, ...]


def load_function(reference: str | Callable[..., Any], root: Path) -> Source:
    """The function that "file.py:name" or "package.module:name" refers to. A file is relative to `root`."""
    if not isinstance(reference, str):
        return Source(reference, json_digest(_describe(reference, set())), ())
    where, _, name = reference.rpartition(":")
    if not where or not name.isidentifier():
        raise BadInput(f'"{reference}" does not name a function. Write it like "beam.py:sag".')
    local = root / (where if where.endswith(".py") else where.replace(".", "/") + ".py")
    try:
        if where.endswith(".py") or local.is_file():
            files = _with_imports(local)
            digests = sorted(file_digest(path) for path in files)
            module = _execute(local, files)
        else:
            module, files = importlib.import_module(where), []
            digests = [file_digest(path) for path in _package_files(module)]
    except BadInput:
        raise
    except (Exception, SystemExit) as error:
        raise BadInput(f"{where} cannot be loaded: {explain_exception(error)}") from None
    if not callable(function := getattr(module, name, None)):
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", None) == module.__name__]
        raise BadInput(f"{where} has no function {name}.{suggest(name, own)}")
    return Source(function, json_digest([name, digests]), tuple(files))


def explain_exception(error: BaseException) -> str:
    """The exception, and the last few places in the user's code that it passed through."""
    ours = str(Path(__file__).parent)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((ours, "<frozen"))
    ]
    frames = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)] or frames
    places = [f"\n  {Path(frame.filename).name}, line {frame.lineno}: {frame.line}" for frame in frames[-3:]]
    return f"{type(error).__name__}: {error}"[:2000] + "".join(places)


def _with_imports(path: Path) -> list[Path]:
    """The file, and every module in its folder that it imports, directly or not."""
    if not path.is_file():
        raise BadInput(f"{path} does not exist.")
    files = [path]
    for file in files:
        for name in _imported_names(file):
            package, module = path.parent / name, path.parent / f"{name}.py"
            found = (
                [module] if module.is_file() else sorted(package.rglob("*.py")) if package.is_dir() else []
            )
            files += [new for new in found if new not in files]
    return files


def _imported_names(file: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(file.read_bytes(), file.name)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _package_files(module: types.ModuleType) -> list[Path]:
    top = sys.modules[module.__name__.partition(".")[0]]
    if hasattr(top, "__path__"):
        return [file for folder in top.__path__ for file in sorted(Path(folder).rglob("*.py"))]
    return [Path(file)] if (file := getattr(module, "__file__", None)) else []


def _execute(path: Path, files: list[Path]) -> types.ModuleType:
    """Run the file afresh, and its neighbours too: a cached module may be older than its file."""
    folder = str(path.parent)
    neighbours = {file.relative_to(folder).parts[0].removesuffix(".py") for file in files[1:]}
    module = types.ModuleType(f"tailspan_model_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    with _LOADING:
        for name in [name for name in sys.modules if name.partition(".")[0] in neighbours]:
            if not (getattr(sys.modules[name], "__file__", None) or "").startswith(_LIBRARIES):
                del sys.modules[name]
        for file in files[1:]:
            # Python trusts bytecode whose source has the same size and the same second of modification.
            with contextlib.suppress(OSError):
                Path(importlib.util.cache_from_source(str(file))).unlink()
        importlib.invalidate_caches()
        if neighbours:
            # It stays on the path, for imports that happen inside the function.
            sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
        sys.modules[module.__name__] = module
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def _describe(value: Any, seen: set[int]) -> Any:
    """JSON that changes when the behaviour of `value` may have: its code, and the data that the code reads."""
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | Path | np.generic):
        return repr(value)
    if id(value) in seen:
        return "..."
    seen = seen | {id(value)}
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, list | tuple):
        return [_describe(item, seen) for item in value]
    if isinstance(value, dict | set | frozenset):
        items = value.items() if isinstance(value, dict) else value
        return sorted(json_digest(_describe(item, seen)) for item in items)
    if isinstance(value, functools.partial):
        return _describe([value.func, value.args, value.keywords], seen)
    if isinstance(value, types.MethodType):
        return _describe([value.__func__, value.__self__], seen)
    if isinstance(value, types.CodeType):
        return [value.co_code.hex(), value.co_names, value.co_varnames, _describe(value.co_consts, seen)]
    if isinstance(value, types.FunctionType) and (value.__closure__ or not _is_library(value)):
        return _describe_function(value, seen)
    if isinstance(value, types.ModuleType):
        file = getattr(value, "__file__", None)
        return value.__name__ if not file or _is_library(value) else file_digest(Path(file))
    if isinstance(value, type) and not _is_library(value):
        members = {k: v for k, v in vars(value).items() if callable(v) or not k.startswith("_")}
        return _describe([members, value.__bases__], seen)
    if hasattr(value, "__wrapped__"):
        return _describe(value.__wrapped__, seen)
    if isinstance(value, type | types.FunctionType | types.BuiltinFunctionType | np.ufunc):
        return value.__name__
    if not _is_library(type(value)) and hasattr(value, "__dict__"):
        changed = {
            name for member in vars(type(value)).values() if _is_method(member) for name in _changed(member)
        }
        return _describe([type(value), {k: v for k, v in vars(value).items() if k not in changed}], seen)
    try:
        return hashlib.sha256(pickle.dumps(value, 5)).hexdigest()
    except Exception:  # Locks, files and connections hold no settings.
        return type(value).__name__


def _describe_function(function: types.FunctionType, seen: set[int]) -> Any:
    code, cells = function.__code__, {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The cell is still empty.
            cells[name] = cell.cell_contents
    scope = {} if _is_library(function) else function.__globals__
    read = {name: scope[name] for name in _global_names(code) if name in scope} | cells
    changed = _changed(function)
    settings = {name: value for name, value in read.items() if name not in changed}
    return _describe([code, function.__defaults__, function.__kwdefaults__, settings], seen)


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _global_names(constant)


def _changed(function: Any) -> set[str]:
    """The names and attributes that a function itself adds to. A counter or a log is no setting."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError, TypeError):
        return set()
    targets = []
    for node in ast.walk(tree):
        if isinstance(node, ast.AugAssign):
            targets.append(node.target.value if isinstance(node.target, ast.Subscript) else node.target)
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            called = node.value.func
            if isinstance(called, ast.Attribute) and called.attr in _CHANGING_METHODS:
                targets.append(called.value)
    return {getattr(target, "id", None) or getattr(target, "attr", "") for target in targets}


def _is_method(member: Any) -> bool:
    return isinstance(member, types.FunctionType) and member.__name__ != "__init__"


def _is_library(thing: Any) -> bool:
    module = thing if isinstance(thing, types.ModuleType) else sys.modules.get(thing.__module__ or "")
    if module is None or module.__name__ == "__main__":
        return False
    return (getattr(module, "__file__", None) or _LIBRARIES[0]).startswith(_LIBRARIES)
