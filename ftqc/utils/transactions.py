"""Replace several files together: all of them, or none."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from ftqc.utils.messages import InputError


class Transaction:
    """Stages content in temporary files, and renames them over their targets on `commit`.

    As a context manager, it commits on success and rolls back on an exception.
    """

    def __init__(self) -> None:
        self._temporary_paths: dict[Path, Path] = {}
        self._rollback = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, exception_type: type[BaseException] | None, *_: object) -> None:
        with self._rollback:
            if exception_type is None:
                self.commit()

    def is_staged(self, path: Path) -> bool:
        """Return whether `path` has content that awaits `commit`."""
        return path.resolve() in map(Path.resolve, self._temporary_paths)

    def stage(self, path: Path, content: bytes) -> None:
        """Write `content` to a temporary file next to `path`, with the mode of `path`."""
        target = path.resolve()  # a symbolic link stays a link
        temporary_path = _make_temporary_path(target)
        with report_write_errors(path):
            self._create_directory(target.parent)
            self._register_undo(temporary_path.unlink)
            with temporary_path.open("wb") as file:
                if target.exists():
                    shutil.copymode(target, temporary_path)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        if superseded_path := self._temporary_paths.get(path):
            superseded_path.unlink()
        self._temporary_paths[path] = temporary_path

    def move(self, source: Path, destination: Path) -> None:
        """Rename `source` to `destination` at once. A rollback renames it back."""
        with report_write_errors(destination):
            self._create_directory(destination.parent)
            source.rename(destination)
        self._register_undo(lambda: destination.rename(source))

    def commit(self) -> None:
        """Replace each staged file. If one rename fails, restore the files already replaced."""
        staged, self._temporary_paths = self._temporary_paths, {}
        with ExitStack() as cleanup, self._rollback:
            # No rename follows the last one, so that file needs no backup.
            for path in list(staged)[:-1]:
                with report_write_errors(path):
                    self._back_up(path.resolve(), cleanup)
            for path, temporary_path in staged.items():
                with report_write_errors(path):
                    temporary_path.replace(path.resolve())
            self._rollback.pop_all()

    def _back_up(self, target: Path, cleanup: ExitStack) -> None:
        """Copy `target` for a rollback to restore. `cleanup` deletes the copy."""
        if not target.exists():
            self._register_undo(target.unlink)
            return
        backup_path = _make_temporary_path(target)
        cleanup.callback(backup_path.unlink, missing_ok=True)
        shutil.copy2(target, backup_path)
        self._register_undo(lambda: backup_path.replace(target))

    def _create_directory(self, directory: Path) -> None:
        if not directory.exists():
            self._create_directory(directory.parent)
            directory.mkdir(exist_ok=True)
            self._register_undo(directory.rmdir)

    def _register_undo(self, undo: Callable[[], object]) -> None:
        """Register `undo`. Its own failure must not hide the error that caused the rollback."""

        @self._rollback.callback
        def run_undo() -> None:
            with suppress(OSError):
                undo()


@contextmanager
def report_write_errors(path: Path) -> Iterator[None]:
    """Convert an `OSError` into an `InputError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _make_temporary_path(target: Path) -> Path:
    return target.with_name(f".ftqc-{secrets.token_hex(6)}.tmp")
