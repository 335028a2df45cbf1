"""Keys that change whenever a result could."""

import functools
import hashlib
import json
from importlib.metadata import version
from pathlib import Path

from edgebmi import resources

_PACKAGE = Path(__file__).parents[1]
_ONLY_SHOW_RESULTS = [_PACKAGE / folder for folder in ("cli", "reports/html", "studies/html")]
_SOURCE_SUFFIXES = (".py", ".j2", ".c", ".h", ".ld")
_LIBRARIES = ("numpy", "scipy", "torch", "brevitas", "ziglang")


def content_key(*content: object) -> str:
    text = json.dumps([code_fingerprint(), *content], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@functools.cache
def code_fingerprint() -> str:
    """Of the source itself, as the version number stays the same while a checkout is edited."""
    files = {
        path
        for folder in (_PACKAGE, resources.KERNELS, resources.FIRMWARE)
        for path in folder.rglob("*")
        if path.suffix in _SOURCE_SUFFIXES and not any(map(path.is_relative_to, _ONLY_SHOW_RESULTS))
    }
    # Sorted by content, so that a wheel and a checkout agree.
    digests = sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in files)
    return hashlib.sha256(repr([digests, *map(version, _LIBRARIES)]).encode()).hexdigest()
