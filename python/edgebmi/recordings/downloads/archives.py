"""From the name of a public recording to its files on this computer."""

import difflib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

from edgebmi import progress
from edgebmi.errors import InputError, ToolError
from edgebmi.files import PathLike, atomic_write, check_writable
from edgebmi.recordings.downloads import catalogue
from edgebmi.recordings.downloads.transfer import download, get_small

_CHECKSUM = re.compile(r"md5:[0-9a-f]{32}")
_SABES_SESSION = re.compile(r"(indy|loco)_\d{8}_\d\d")


def fetch(
    name: str,
    folder: PathLike | None = None,
    *,
    broadband: bool = False,
    mirror: str | None = None,
) -> list[Path]:
    """Download a public recording, unless it is there already, and return its checked files.

    `folder` defaults to EDGEBMI_CACHE or the user's cache. `broadband` adds the raw signal.
    `mirror` is a server to ask in place of the archives.
    """
    if mirror is not None and not re.match(r"https?://[^/]", mirror):
        raise InputError(f"the mirror cannot be {mirror!r}; give an http or https address")
    target = Path(folder or os.environ.get("EDGEBMI_CACHE") or _user_cache())
    check_writable(target / "recording")
    wanted = name.strip().lower()
    session = re.sub(r"\.(mat|nwb)$", "", wanted)
    broadband = broadband or wanted.endswith(".nwb")
    if session == "brochier" or session in catalogue.BROCHIER_SHA256:
        sessions = list(catalogue.BROCHIER_SHA256) if session == "brochier" else [session]
        server = (mirror or catalogue.GIN).rstrip("/")
        files = [file for each in sessions for file in _brochier(server, target, each, broadband)]
        progress.note(f"Recorded by {catalogue.BROCHIER_CREDIT}")
        return files
    if session != "neurobench" and not _SABES_SESSION.fullmatch(session):
        raise InputError(
            f"there is no data set {name!r}; choose neurobench, a Sabes session such as "
            f"indy_20160622_01, brochier, {' or '.join(catalogue.BROCHIER_SHA256)}"
        )
    if broadband and session.startswith("loco"):
        raise InputError("only Indy's sessions have a broadband file; fetch this one without it")
    archive, files = _Zenodo((mirror or catalogue.ZENODO).rstrip("/"), target), []
    for each in catalogue.NEUROBENCH_MD5 if session == "neurobench" else [session]:
        files.append(archive.spikes(each))
        if not broadband or not each.startswith("indy"):
            continue
        if raw := archive.broadband(each):
            files.append(raw)
        elif session == "neurobench":
            progress.warn(f"{each} has no broadband file on Zenodo")
        else:
            raise InputError(f"{each} has no broadband file on Zenodo; fetch it without one")
    progress.note(f"Recorded by {catalogue.SABES_CREDIT}")
    return files


def _user_cache() -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("edgebmi", appauthor=False)


def _brochier(server: str, folder: Path, session: str, broadband: bool) -> Iterable[Path]:
    files = list(catalogue.BROCHIER_SHA256[session].items())
    for name, digest in files if broadband else files[:-1]:
        addresses = [f"{server}{place}/{name}" for place in catalogue.BROCHIER_FOLDERS]
        yield download(addresses, folder / name, f"sha256:{digest}")


class _Zenodo:
    """A record lists the checksums of its files. They are kept, for use without a network."""

    def __init__(self, server: str, folder: Path) -> None:
        self._server, self._folder = server, folder

    def spikes(self, session: str) -> Path:
        name, record = f"{session}.mat", catalogue.SABES_RECORD
        if md5 := catalogue.NEUROBENCH_MD5.get(session):
            return self._download(record, name, f"md5:{md5}")
        if name not in (listing := self._listing(record)):
            close = difflib.get_close_matches(name, listing, n=3)
            fix = f"did you mean {', '.join(Path(x).stem for x in close)}?" if close else "check it"
            raise InputError(f"Zenodo record {record} has no session {session}; {fix}")
        return self._download(record, name, listing[name])

    def broadband(self, session: str) -> Path | None:
        name = f"{session}.nwb"
        for record in catalogue.BROADBAND_RECORDS:
            if checksum := self._listing(record).get(name):
                return self._download(record, name, checksum)
        return None

    def _download(self, record: int, name: str, checksum: str) -> Path:
        return download(
            [f"{self._server}/record/{record}/files/{name}"], self._folder / name, checksum
        )

    def _listing(self, record: int) -> dict[str, str]:
        kept, address = (
            self._folder / ".zenodo" / f"{record}.json",
            f"{self._server}/api/records/{record}",
        )
        if kept.is_file() and (listing := _checksums(kept.read_bytes())):
            return listing
        answer = get_small(address)
        if not (listing := _checksums(answer)):
            raise ToolError(f"{address} did not answer with a list of files; try again later")
        with atomic_write(kept) as file:
            file.write(answer)
        return listing


def _checksums(answer: bytes) -> dict[str, str]:
    """Zenodo has had two forms: `key` with md5:..., and `filename` with the bare digest."""
    try:
        found = {
            file.get("key") or file["filename"]: "md5:" + file["checksum"].removeprefix("md5:")
            for file in json.loads(answer)["files"]
        }
    except (ValueError, LookupError, TypeError, AttributeError):
        return {}
    return {
        str(name): checksum for name, checksum in found.items() if _CHECKSUM.fullmatch(checksum)
    }
