"""File access that loses nothing: a file is replaced whole or left as it was."""

import itertools
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

from edgebmi.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *inputs: PathLike) -> None:
    """Fail before a long job, not after it, if `path` cannot take the result."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder; give the name of a file to write")
    if target.exists():
        if not target.is_file():
            raise InputError(f"{target} is not a regular file; choose another output")
        if any(Path(source).exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{target} is also an input of this command; choose another output")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"cannot write {target}: {folder} is not a writable folder; choose another output"
        )


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is complete."""
    check_writable(path)
    target = Path(path).resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _writing_in(target.parent):
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another output") from error
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    """Writers share a lock on the folder. One that is alone clears what killed ones left."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):  # not every system can lock a folder
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            with suppress(OSError):
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                for leftover in folder.glob(f".{'[0-9a-f]' * 16}.partial"):
                    leftover.unlink()
            fcntl.flock(handle, fcntl.LOCK_SH)
        yield


def keep_copy(path: Path) -> Path:
    """Copy a file that is about to be replaced to the first free name NAME-oldN."""
    names = (path.with_stem(f"{path.stem}-old{number}") for number in itertools.count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    with atomic_write(copy) as file:
        file.write(path.read_bytes())
    return copy


def open_input(path: PathLike, fix: str = "check the path") -> BinaryIO:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; {fix}") from error


def check_format(path: PathLike, found: int, newest: int) -> None:
    if found > newest:
        raise InputError(
            f"{path} has format {found}, newer than the {newest} that edgebmi "
            f"{version('edgebmi')} reads; upgrade edgebmi"
        )
