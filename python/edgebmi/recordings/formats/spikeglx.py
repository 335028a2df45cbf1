"""SpikeGLX: a .bin with its .meta, or a folder of them."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.recordings.clock import Span
from edgebmi.recordings.contents import Contents, Series
from edgebmi.recordings.damage import reading
from edgebmi.recordings.formats import rigs
from edgebmi.recordings.formats.flat import whole_frames
from edgebmi.recordings.formats.spikeglx_meta import Meta
from edgebmi.recordings.names import natural_key
from edgebmi.recordings.options import Options


def read(path: Path, options: Options) -> Contents:
    found = [*path.glob("*.meta"), *path.glob("*/*.meta")] if path.is_dir() else [path]
    metas = defaultdict(list)
    for file in sorted(found, key=lambda file: natural_key(file.name)):
        with reading(file := file.with_suffix(".meta")):
            meta = Meta(file)
            metas[meta.stream].append(meta)
    return Contents([part for name, each in metas.items() for part in _stream(path, name, each)])


def _stream(path: Path, name: str, metas: list[Meta]) -> list[Series]:
    """The gates and triggers of one stream are its segments."""
    names, rate_hz = metas[0].channels, rigs.checked_rate(path, metas[0].rate_hz)
    parts, spans = [], []
    for meta in metas:
        if (meta.channels, meta.rate_hz) != (names, rate_hz):
            raise InputError(f"{path} holds {name} in several layouts; name one .bin file")
        parts.append(whole_frames(file := meta.path.with_suffix(".bin"), len(names)))
        samples = parts[-1].shape[0]
        if 2 * samples * len(names) < meta.number("fileSizeBytes", 0):
            rigs.warn_cut_off(file, samples, "frames")
        spans.append(Span.at_rate(samples, meta.number("firstSample", 0) / rate_hz, rate_hz))
    gains, unit = metas[0].gains() or (np.ones(len(names)), "")
    if not unit:
        progress.note(f"{metas[0].path} does not tell the gain, so the samples have no unit")
    series = Series(
        name=name,
        role="raw",
        frames=rigs.joined(path, parts),
        columns=names,
        clock=rigs.clock_of_spans(rate_hz, spans),
        gain=gains,
    )
    auxiliary = [not channel.startswith(("AP", "LF", "MN")) for channel in names]
    return rigs.apart_from_auxiliary(series, auxiliary, [unit] * len(names))
