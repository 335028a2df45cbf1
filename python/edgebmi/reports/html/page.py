"""What a page is made of. Every text is escaped; only a chart's SVG goes in as it is."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version

import jinja2

from edgebmi.progress import printable


@dataclass(frozen=True)
class Chart:
    caption: str
    svg: str


@dataclass(frozen=True)
class Table:
    """The first `text_columns` hold words, the others numbers. A folded one opens on a click."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    marked: int | None = None
    folded: str = ""  # the line to click on


@dataclass(frozen=True)
class Section:
    title: str
    lead: str = ""
    figures: dict[str, str] = field(default_factory=dict)  # headline numbers, by their labels
    blocks: Sequence[Chart | Table] = ()


def render(
    title: str, subtitle: str, simulated: bool, warnings: Sequence[str], sections: Sequence[Section]
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("edgebmi.reports.html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.get_template("page.html.j2").render(
        title=title,
        subtitle=subtitle,
        simulated=simulated,
        warnings=warnings,
        sections=sections,
        version=version("edgebmi"),
    )


def number(value: float | None, interval: float | None = None) -> str:
    """Whole numbers in full, others to three decimals or three digits."""
    if value is None:
        return "—"
    if isinstance(value, int) or abs(value) >= 1000:
        form = ",.0f"
    else:
        form = ".1f" if abs(value) >= 10 else ".3f" if abs(value) >= 1e-3 or not value else ".2e"
    text = f"{value:{form}}".replace("-", "−")
    return text if interval is None else f"{text} ± {interval:{form}}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
