"""What many tests need is made once a run, for all of pytest-xdist's workers."""

import hashlib
import pickle
from pathlib import Path

from edgebmi.files import atomic_write
from support.environment import ROOT


class RunCache:
    def __init__(self, folder):
        self._folder = folder

    def get(self, key, make):
        path = self._folder / hashlib.sha256(repr(key).encode()).hexdigest()
        if path.exists():
            return pickle.loads(path.read_bytes())
        value = make()
        with atomic_write(path) as file:
            pickle.dump(value, file)
        return value


def caching(run, cache):
    """`Compiler.run`, which compiles the same sources with the same flags only once."""

    def cached_run(compiler, arguments):
        words = list(map(str, arguments))
        if "-o" not in words or "-Wl,--print-map" in words:  # a link map names its folders
            return run(compiler, arguments)
        output = Path(words.pop(words.index("-o") + 1))
        key = compiler.command, [_content(word) for word in words]
        printed, built = cache.get(key, lambda: (run(compiler, arguments), output.read_bytes()))
        output.write_bytes(built)
        output.chmod(0o755)
        return printed

    return cached_run


def _content(word):
    """A temporary file or folder counts by what it holds, with the headers beside it."""
    path = Path(word.removeprefix("-I"))
    if not path.is_absolute() or path.is_relative_to(ROOT) or not path.exists():
        return word
    files = sorted(path.glob("*.h")) if path.is_dir() else [path, *sorted(path.parent.glob("*.h"))]
    return [(file.name, hashlib.sha256(file.read_bytes()).digest()) for file in files]
