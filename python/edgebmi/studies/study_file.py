"""The study file, format 1; docs/studies.md describes each key."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StringConstraints,
    ValidationError,
    field_validator,
    model_validator,
)

from edgebmi.errors import InputError, suggestion
from edgebmi.files import check_format
from edgebmi.program.record import Record
from edgebmi.text_files import read_toml
from edgebmi.training.recipe import DEFAULT_RECIPE

STUDY_FORMAT = 1

Value = bool | int | float | str
_Item = TypeVar("_Item")


def _folded(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _each_once(items: tuple[Any, ...]) -> tuple[Any, ...]:
    if not items:
        raise ValueError("it is empty; list one at least, or leave the key out")
    _refuse_repeats(items)
    return items


def _refuse_repeats(items: Iterable[object], what: str = "") -> None:
    if twice := [item for item, count in Counter(items).items() if count > 1]:
        raise ValueError(f"{what}{twice[0]!r} comes twice; give each once")


def _plain(value: object) -> object:
    if not isinstance(value, Value):
        raise ValueError("it should be a number, a word in quotes, true or false")
    return value.strip() if isinstance(value, str) else value


def _undotted(table: object) -> object:
    """TOML makes a table of read.units = ..., which is one key here."""
    if not isinstance(table, dict) or not isinstance(table.get("read"), dict):
        return table
    reading = {f"read.{key}": value for key, value in table["read"].items()}
    return {key: value for key, value in table.items() if key != "read"} | reading


_ANY_CASE = BeforeValidator(_folded)
Some = Annotated[tuple[_Item, ...], BeforeValidator(_as_list), AfterValidator(_each_once)]
Plain = Annotated[Value, BeforeValidator(_plain)]
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Word = Annotated[Text, _ANY_CASE]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Limit = Annotated[int, Field(ge=1)]
SplitKind = Literal["contiguous", "trials", "neurobench", "blocks", "k-fold"]
Scheme = Literal["fixed", "adapted", "retrained", "resumed", "pooled"]
Metric = Literal["r2", "cc", "rmse", "snr_db"]


class Session(Record):
    """One of [[recordings]]."""

    path: Text | None = None
    fetch: Word | None = None
    name: Text | None = None
    subject: Text | None = None
    day: float | None = None
    read: dict[str, Plain] = Field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.name or self.fetch or Path(self.path or "").stem

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.path is None) == (self.fetch is None):
            raise ValueError("give either path or fetch")
        if self.fetch in ("neurobench", "brochier"):
            raise ValueError(f"{self.fetch} is several recordings; list each by its own name")
        return self


class Design(Record):
    """What an experiment and a search share."""

    decoders: Some[Text] = (DEFAULT_RECIPE,)
    signals: Some[Word] = ()
    split: Annotated[SplitKind, _ANY_CASE] = "contiguous"
    shares: tuple[Annotated[float, Field(gt=0)], ...] = (50, 25, 25)
    settings: Annotated[dict[str, Plain], BeforeValidator(_undotted)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        if len(self.shares) != 3:
            raise ValueError("shares needs three numbers: training, validation and test")
        if "shares" in self.model_fields_set and self.split not in ("contiguous", "trials"):
            raise ValueError(f"the split {self.split} has its own shares; drop shares")
        return self


class Experiment(Design):
    name: Text = "experiment"
    recordings: Some[Text] = ()
    seeds: Some[Seed] = (0,)
    folds: Annotated[int, Field(ge=2, le=1000)] | None = None
    across_days: Some[Annotated[Scheme, _ANY_CASE]] = ()
    sweep: Annotated[dict[str, Some[Plain]], BeforeValidator(_undotted)] = Field(
        default_factory=dict
    )
    metric: Annotated[Metric, _ANY_CASE] = "r2"
    cost: bool = False

    @model_validator(mode="after")
    def _folds_fit(self) -> Self:
        if self.folds and self.split not in ("blocks", "k-fold"):
            raise ValueError('folds needs split = "blocks" or "k-fold"')
        if self.folds == 2 and self.split == "blocks":
            raise ValueError("two blocks leave none to train on; set folds to 3 or more")
        return self


class Range(Record):
    """Whole numbers if both ends are."""

    low: int | float
    high: int | float
    step: Annotated[int | float, Field(gt=0)] | None = None
    log: bool = False

    @model_validator(mode="after")
    def _can_be_drawn_from(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low should be below high")
        if self.log and (self.low <= 0 or self.step):
            raise ValueError("with log, low should be above 0, and there is no step")
        return self


class Choice(Record):
    values: Some[Plain]


class Search(Design):
    recording: Text | None = None
    trials: Annotated[int, Field(ge=1, le=10_000)] = 20
    seed: Seed = 0
    space: dict[str, Any] = Field(default_factory=dict)  # each a Range or a Choice
    flash_bytes: Limit | None = None
    ram_bytes: Limit | None = None
    instructions: Limit | None = None
    board: Text | None = None

    @field_validator("space")
    @classmethod
    def _ranges_and_choices(cls, space: dict[str, Any]) -> dict[str, Range | Choice]:
        checked: dict[str, Range | Choice] = {}
        for key, value in space.items():
            try:
                checked[key] = Range(**value) if isinstance(value, dict) else Choice(values=value)
            except ValidationError as error:
                raise ValueError(f"{key}: {_cause(error, Range)}") from None
        return checked

    @model_validator(mode="after")
    def _has_one_test_part(self) -> Self:
        if self.split in ("blocks", "k-fold"):
            raise ValueError(
                f"with {self.split}, every step is trained on in some fold, so no test part stays "
                "unseen; choose contiguous, trials or neurobench"
            )
        return self


class Study(Record):
    format: Annotated[int, Field(ge=1, le=STUDY_FORMAT)] = 1
    title: Text | None = None
    recordings: Annotated[tuple[Session, ...], BeforeValidator(_as_list)] = ()
    experiments: Annotated[tuple[Experiment, ...], BeforeValidator(_as_list)] = ()
    search: Search | None = None
    measure: Some[Word] = ()

    def sessions(self, names: Iterable[str]) -> list[Session]:
        """Those of these names, or all."""
        by_name = {session.label: session for session in self.recordings}
        return [by_name[name] for name in names] or list(self.recordings)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if not self.recordings:
            raise ValueError('it lists no recording; add [[recordings]] with path = "FILE"')
        if not (self.experiments or self.search or self.measure):
            raise ValueError("it has nothing to run; add [[experiments]], [search] or measure")
        names = [session.label for session in self.recordings]
        _refuse_repeats(names, "the recordings' name ")
        _refuse_repeats((each.name for each in self.experiments), "the experiments' name ")
        wanted = [name for each in self.experiments for name in each.recordings]
        if self.search and self.search.recording:
            wanted.append(self.search.recording)
        elif self.search and len(names) > 1:
            raise ValueError(f'the search takes one recording; add recording = "{names[0]}" to it')
        for name in wanted:
            if name not in names:
                fix = suggestion(name, names, "choose from")
                raise ValueError(f"no recording has the name {name!r}; {fix}")
        return self


_TABLES: dict[object, type[Record]] = {
    "recordings": Session,
    "experiments": Experiment,
    "search": Search,
}


def read_study(path: Path) -> Study:
    values = _with_lower_keys(read_toml(path), path)
    if isinstance(version := values.get("format"), int):
        check_format(path, version, STUDY_FORMAT)
    try:
        return Study.model_validate(values)
    except ValidationError as error:
        place = error.errors()[0]["loc"]
        table = _TABLES.get(place[0], Study) if len(place) > 1 else Study
        raise InputError(f"{path}: {_cause(error, table)}") from error


def _with_lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_with_lower_keys(item, path) for item in value]
    if not isinstance(value, Mapping):
        return value
    lowered = {key.lower(): _with_lower_keys(item, path) for key, item in value.items()}
    if len(lowered) < len(value):
        twice = Counter(key.lower() for key in value).most_common(1)[0][0]
        raise InputError(f"{path} sets {twice} twice; keep one of the lines")
    return lowered


def _cause(error: ValidationError, table: type[Record]) -> str:
    problem = error.errors()[0]
    words = [str(part + 1 if isinstance(part, int) else part) for part in problem["loc"]]
    if problem["type"] == "extra_forbidden":
        key = words.pop()
        if key in Study.model_fields and words:
            cause = f"{key} belongs above the first [table]; move it there"
        else:
            cause = f"there is no key {key!r}; {suggestion(key, table.model_fields, 'choose from')}"
    else:
        cause = problem["msg"].removeprefix("Value error, ").replace("Field required", "add it")
        cause = cause.replace("Input should", "it should").replace("String should", "it should")
        if problem["type"] in ("model_type", "dict_type"):
            cause = "it should be a table of key = value"
        if isinstance(problem["input"], Value):
            cause += f", not {problem['input']!r}"
    return f"{' '.join(words)}: {cause}" if words else cause
