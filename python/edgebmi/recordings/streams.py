"""Which of a file's streams holds the neural activity."""

from edgebmi import progress
from edgebmi.errors import InputError
from edgebmi.program.front_end import MIN_RATE_HZ
from edgebmi.recordings.contents import Contents, Spikes, Stream
from edgebmi.recordings.names import listed, matching
from edgebmi.recordings.options import Options
from edgebmi.recordings.recording import Kind

_SLOWEST_SIGNAL_HZ, _FASTEST_BINS_HZ = 200, 2000


def choose_stream(name: str, contents: Contents, options: Options) -> Stream:
    names = [stream.name for stream in contents.streams]
    if wanted := options.get("stream"):
        found = [contents.streams[place] for place in matching(wanted, names)]
        if not found:
            raise InputError(f"{name} has no stream {wanted!r}; choose from {listed(names)}")
    elif not (found := likeliest_streams(contents, options)):
        raise InputError(
            f"{name} holds no neural signal or spikes that can be told as such (it has "
            f"{listed(names)}); name one with --stream, or give this file as --behaviour-file"
        )
    if len(found) > 1:
        raise InputError(
            f"{name} holds several streams: {listed(stream.name for stream in found)}; "
            "choose one with --stream"
        )
    if not wanted and sum(_rank(stream) is not None for stream in contents.streams) > 1:
        progress.note(f"Taking the stream {found[0].name}; --stream chooses another")
    return found[0]


def likeliest_streams(contents: Contents, options: Options) -> list[Stream]:
    ranks = {stream: rank for stream in contents.streams if (rank := _rank(stream)) is not None}
    kind = options.get("kind") or ("counts" if options.keys() & {"bin_seconds", "units"} else None)
    fitting = [stream for stream in ranks if kind_of(stream, options) == kind]
    if kind == "features" and not fitting:  # any table can be taken so
        fitting = [stream for stream in ranks if not isinstance(stream, Spikes)]
    candidates = fitting or list(ranks)
    best = min((ranks[stream] for stream in candidates), default=None)
    return [stream for stream in candidates if ranks[stream] == best]


def kind_of(stream: Stream, options: Options) -> Kind:
    """As far as it shows without the values, by which counts may turn out to be features."""
    if isinstance(stream, Spikes) or stream.role == "counts":
        return "counts"
    rate_hz = stream.rate_hz or options.get("rate_hz") or 0
    is_signal = stream.role in ("raw", "auxiliary")
    if stream.role == "features" or (is_signal and 0 < rate_hz < _SLOWEST_SIGNAL_HZ):
        return "features"
    return "raw" if is_signal or rate_hz > _FASTEST_BINS_HZ else "counts"


def _rank(stream: Stream) -> int | None:
    """The lowest is taken; None is never taken unasked."""
    if isinstance(stream, Spikes):
        rank = int(stream.secondary)
    elif stream.role == "auxiliary":
        return None if stream.companion else 2
    elif stream.role in ("behaviour", "flag"):
        return None
    else:
        slow = stream.role == "raw" and (stream.rate_hz or MIN_RATE_HZ) < 0.999 * MIN_RATE_HZ
        rank = int(slow or stream.role == "features")
    return rank + 3 * stream.companion
