"""Track the files that a Python program imports and opens, excluding installed libraries."""

import functools
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from ftqc.utils.read_tracking import is_recording, probe_file, record_read

_written_paths: ContextVar[set[Path] | None] = ContextVar("written", default=None)
"""The files that the running program has written, or None if no program is running."""

_sibling_loaders: dict[str, _UncachedSourceLoader] = {}
"""By module name, the loaders of the modules that programs imported from their own directories."""


@contextmanager
def track_program_reads(directory: Path) -> Iterator[None]:
    """Record the files that a program reads, and let it import current modules from `directory`."""
    _unload_outdated_modules(directory)
    _list_system_directories()  # fill the cache first, since this call imports modules
    if is_recording():
        _install_audit_hook()
    finder = _UserModuleFinder(directory)
    token = _written_paths.set(set())
    sys.path.insert(0, str(directory))
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        sys.path.remove(str(directory))
        _written_paths.reset(token)


@functools.cache
def _list_system_directories() -> tuple[str, ...]:
    """Return the directories of Python, its libraries, ftqc and the OS, with final separators."""
    directories = [
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
    ]
    directories += [str(Path(__file__).parents[1]), "/proc", "/sys"]
    directories += [os.path.realpath(directory) for directory in directories]
    return tuple(os.path.join(directory, "") for directory in directories)


def _is_user_path(path: str | Path) -> bool:
    return not os.path.join(os.path.abspath(path), "").startswith(_list_system_directories())


class _UncachedSourceLoader(SourceFileLoader):
    """A module loader that ignores cached bytecode.

    Python would reuse the bytecode of an edited file that has the same size and modification time.
    """

    source = b""

    def get_code(self, fullname: str) -> CodeType:
        self.source = self.get_data(self.path)
        return self.source_to_code(self.source, self.path)

    def has_changed(self) -> bool:
        try:
            return self.get_data(self.path) != self.source
        except OSError:
            return True


class _UserModuleFinder:
    """A meta path finder that delegates to the other finders, and records the user's files."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._pending_names: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in self._pending_names:  # this finder is in `sys.meta_path` too, so it is reentered
            return None
        self._pending_names.add(name)
        try:
            finders = [finder for finder in sys.meta_path if hasattr(finder, "find_spec")]
            specs = (finder.find_spec(name, path, target) for finder in finders)
            spec = next(filter(None, specs), None)
        finally:
            self._pending_names.remove(name)
        file_path = spec.origin if spec and spec.has_location else None
        if spec is None or (file_path and _is_user_path(file_path)):
            _record_import_candidates(name, [str(self._directory)] if path is None else path)
        if spec and file_path and _is_user_path(file_path):
            record_read(Path(file_path))
            if type(spec.loader) is SourceFileLoader:
                spec.loader = loader = _UncachedSourceLoader(name, file_path)
                if _is_under_roots(file_path, _find_module_roots(name, self._directory)):
                    _sibling_loaders[name] = loader
        return spec


def _record_import_candidates(name: str, directories: Sequence[str]) -> None:
    """Record each path in `directories` where a new file would be imported as module `name`."""
    if not is_recording():
        return
    last_part = name.rpartition(".")[2]
    for directory in filter(_is_user_path, directories):
        for file in (f"{last_part}.py", f"{last_part}/__init__.py"):
            probe_file(Path(directory, file))


def _unload_outdated_modules(directory: Path) -> None:
    """Unload the sibling modules of earlier programs if any has changed or `directory` shadows it.

    Python imports each name only once, so the next program would otherwise get the old module.
    """
    for name, loader in list(_sibling_loaders.items()):
        if getattr(sys.modules.get(name), "__loader__", loader) is not loader:
            del _sibling_loaders[name]  # the caller has since imported another module as `name`
    if any(_is_outdated(loader, directory) for loader in _sibling_loaders.values()):
        # Unload all of them, since each may hold values imported from another.
        packages = {name.partition(".")[0] for name in _sibling_loaders}
        for name in list(sys.modules):
            if name.partition(".")[0] in packages:
                del sys.modules[name]
        _sibling_loaders.clear()


def _is_outdated(loader: _UncachedSourceLoader, directory: Path) -> bool:
    """Return whether the module of `loader` has changed, or is shadowed by one in `directory`."""
    roots = _find_module_roots(loader.name, directory)
    is_shadowed = bool(roots) and not _is_under_roots(loader.path, roots)
    return is_shadowed or loader.has_changed()


def _find_module_roots(name: str, directory: Path) -> list[str]:
    """Return the file or package in `directory` that provides module `name`, or an empty list."""
    spec = PathFinder.find_spec(name.partition(".")[0], [str(directory)])
    if spec is None:
        return []
    if spec.submodule_search_locations is None:
        return [str(spec.origin)]
    return [str(directory / spec.name)]


def _is_under_roots(file: str, roots: Sequence[str]) -> bool:
    return any(Path(file).is_relative_to(root) for root in roots)


@functools.cache
def _install_audit_hook() -> None:
    """Install `_handle_audit_event` only once, since Python cannot remove an audit hook."""
    sys.addaudithook(_handle_audit_event)


def _handle_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Record each user file that the running program reads, unless the program wrote it first."""
    if event != "open" or (written_paths := _written_paths.get()) is None:
        return
    name, _, flags = arguments
    if isinstance(name, int) or not _is_user_path(os.fsdecode(name)):
        return
    path = Path(os.fsdecode(name)).absolute()
    if flags & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC):
        written_paths.add(path)
    elif path not in written_paths and "__pycache__" not in path.parts:
        record_read(path)
