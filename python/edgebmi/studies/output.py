"""The folder of a study, and the files of results in it."""

import csv
import io
import json
import os
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

from edgebmi.errors import InputError
from edgebmi.files import atomic_write, check_writable
from edgebmi.studies.plan import Row
from edgebmi.text_files import spreadsheet_text

RESULTS_FORMAT = 1
CACHE, REPORT, RESULTS, WINNER = "cache", "report.html", "results.json", "winner.ebmi"

_OWNER = ".edgebmi-study"  # holds the name of the study file


def check_folder(folder: Path, study: Path) -> None:
    """It must be new, empty or this study's own, as files in it are replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give -o a folder")
    check_writable(folder / _OWNER)
    if (folder / _OWNER).exists():
        owner = os.fsdecode((folder / _OWNER).read_bytes())
        if owner not in ("", study.name):
            raise InputError(
                f"{folder} holds the results of {owner}; choose another folder with -o"
            )
    elif folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} holds files that no study wrote; choose another folder with -o")


def claim_folder(folder: Path, study: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # Not atomically: a kill would leave a stray file in a folder that is not yet marked.
    (folder / _OWNER).write_bytes(os.fsencode(study.name))


def results_object(title: str, tables: Mapping[str, list[Row]]) -> dict[str, object]:
    return {"format": RESULTS_FORMAT, "edgebmi": version("edgebmi"), "title": title, **tables}


def write_tables(folder: Path, title: str, tables: Mapping[str, list[Row]]) -> None:
    """A table without rows has no file, not even one from an earlier form of the study."""
    write_text(folder / RESULTS, json.dumps(results_object(title, tables), indent=1) + "\n")
    for name, rows in tables.items():
        if rows:
            write_text(folder / f"{name}.csv", as_csv(rows))
        else:
            (folder / f"{name}.csv").unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode(errors="replace"))


def with_all_columns(rows: list[Row]) -> list[Row]:
    """Experiments sweep different keys. A new column goes behind the one that it follows."""
    columns: list[str] = []
    for own in dict.fromkeys(tuple(row) for row in rows):
        for place, column in enumerate(own):
            if column not in columns:
                columns.insert(columns.index(own[place - 1]) + 1 if place else 0, column)
    return [{column: row.get(column) for column in columns} for row in rows]


def as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in [rows[0], *map(dict.values, rows)])
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return str(value).lower() if isinstance(value, bool) else value
