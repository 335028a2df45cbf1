"""A model's C compiled for this machine, and kept on disk for the next process."""

import hashlib
import os
import sysconfig
from contextlib import suppress
from pathlib import Path

from edgebmi import progress
from edgebmi.errors import EdgebmiError
from edgebmi.files import atomic_write
from edgebmi.program.model import Model
from edgebmi.runtime.sources import Sources, fresh_sources
from edgebmi.targets.host import Library, built_library

_OPTIMIZATION = "-O3"


def cached_library(model: Model) -> Library:
    """A build is named after its sources and its own checksum, and is renamed into place whole.

    So processes need no lock, and a damaged file is never loaded, which could crash.
    """
    with fresh_sources(model) as sources:
        folder, key = _cache_folder(), _key(sources)
        with suppress(OSError):
            for path in folder.glob(f"{key}-*.so"):
                with suppress(OSError, EdgebmiError):  # unreadable, or built for another system
                    if path.name == _file_name(key, path.read_bytes()):
                        return Library(path, sources.declarations)
        with built_library(sources.files, [_OPTIMIZATION, *sources.flags()]) as built:
            library, content = Library(built, sources.declarations), built.read_bytes()
    try:
        with atomic_write(folder / _file_name(key, content)) as file:
            file.write(content)
    except (OSError, EdgebmiError):
        progress.note(f"The build cannot be kept in {folder}; set EDGEBMI_CACHE to another folder.")
    return library


def _cache_folder() -> Path:
    from platformdirs import user_cache_path

    root = os.environ.get("EDGEBMI_CACHE") or user_cache_path("edgebmi", appauthor=False)
    return Path(root, "builds").absolute()


def _key(sources: Sources) -> str:
    """The compiler is left out: all give the same bits, and a cached build needs none."""
    files = dict.fromkeys([*sources.files, *sorted(sources.folder.iterdir())])
    system = f"{sysconfig.get_platform()} {_OPTIMIZATION}".encode()
    return _digest(b"\0".join([system, *(file.read_bytes() for file in files)]))


def _file_name(key: str, content: bytes) -> str:
    return f"{key}-{_digest(content)}.so"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
