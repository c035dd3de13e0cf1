"""The `input` table of the settings. docs/reference/formats.md gives each key's meaning."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, ValidationError, ValidationInfo, field_validator

from pacer.errors import explain, suggest
from pacer.model.events import KINDS
from pacer.model.settings import Checked, Settings, Share, Whole
from pacer.units import MAX_CANDIDATES
from producers.readers.columns import (
    CLICKS,
    EVENTS,
    LOG_FILE,
    PACING,
    REVISION,
    Layout,
    plain,
    unit_in,
)
from producers.readers.sheet_columns import CAMPAIGN_SHEET, KEYWORDS

MoneyUnit = Literal["units", "cents", "micros"]
MONEY_DIGITS = {"units": 0, "cents": 2, "micros": 6}
TimeUnit = Literal["s", "ms", "us", "ns", "digits", "yymmdd", "ddmmyy", "mmddyy", "excel"]
if TYPE_CHECKING:
    EventType = str
else:
    EventType = Literal[KINDS]
LOGGED_AUCTION = ("squashing", "max_ads_per_advertiser", "self_pricing")
"""The settings that the prices of a log are read by."""
_MAPPED = {
    "columns": {*LOG_FILE.columns, *EVENTS.columns} - {"id"},
    "campaign_columns": set(CAMPAIGN_SHEET.columns),
    "keyword_columns": set(KEYWORDS.columns),
    "pacing_columns": set(PACING.columns),
    "click_columns": set(CLICKS.columns),
}
_OUR_WORDS = {
    "status": "enabled, paused, removed, ended, pending",
    "budget_type": "daily, total, monthly, average, unlimited",
    "event": "impression, click, other",
    "clicked": "true, false",
    "paused": "true, false",
}


def _known_columns(mapping: dict[str, str], info: ValidationInfo) -> dict[str, str]:
    known = _MAPPED[str(info.field_name)]
    if info.field_name == "columns":
        mapping = {"search_id" if ours == "id" else ours: its for ours, its in mapping.items()}
    for ours, its in mapping.items():
        if ours not in known:
            raise ValueError(f"{ours!r} is not one of adpace's columns. {suggest(ours, known)}")
        if not its.strip():
            raise ValueError(f"the name given for {ours!r} is empty")
    return mapping


class TopicSettings(Checked):
    """What one topic has of its own. It is laid over the rest of `input`."""

    columns: dict[str, str] = Field(default_factory=dict)
    type: EventType | None = None
    """Of every event on the topic."""
    money_unit: MoneyUnit | None = None
    time_unit: TimeUnit | None = None
    proto_file: str | None = None
    proto_message: str | None = None

    _columns = field_validator("columns")(_known_columns)


class ReadSettings(Checked):
    columns: dict[str, str] = Field(default_factory=dict)
    """Our name for a column of the log, and the log's own. A dot leads into a nested field."""
    campaign_columns: dict[str, str] = Field(default_factory=dict)
    keyword_columns: dict[str, str] = Field(default_factory=dict)
    pacing_columns: dict[str, str] = Field(default_factory=dict)
    click_columns: dict[str, str] = Field(default_factory=dict)
    values: dict[str, dict[str, tuple[str, ...]]] = Field(default_factory=dict)
    """By column: our word for a value, and the file's own words for it."""
    ignore: tuple[str, ...] = ()
    """Columns to pass over, with no warning."""
    revision: Whole = Field(default=1, ge=1, le=REVISION)
    """Which columns are read unasked. A new run gets the latest; a stored one keeps its own."""
    money_unit: MoneyUnit = "units"
    sheet_money_unit: MoneyUnit = "units"
    header_units: bool = False
    """Whether a mapped header such as bid_micros gives its column's unit, as a known one does."""

    header: tuple[str, ...] | None = None
    """The columns, in order, of a log that has no header row."""
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_unit: TimeUnit | None = None
    repeated_hour: Literal["first", "second"] | None = None

    keywords: str | None = None
    one_account: bool | None = None
    """Whether all campaigns are one advertiser's. None: no, but warn of an export's overlaps."""
    recall: str | None = None
    recall_size: Whole = Field(default=1000, ge=1, le=MAX_CANDIDATES)
    pctr_from: str | None = None
    default_pctr: Share | None = None
    shown_only: bool | None = None
    """Whether the log has only the ads that were shown. None: tell from the log."""
    pacing: str | None = None
    """A table of what the log's own pacer did."""
    clicks: str | None = None
    """A table of the clicks on the log's ads."""
    floors: str | None = None
    """A table of floors by query."""
    lists_throttled: bool | None = None
    """Whether the log also has the candidates that its pacer held out. None: tell from the log."""
    auction: dict[str, Any] = Field(default_factory=dict)
    """The settings of the auction that made the log, where the run's own differ."""

    types: dict[EventType, tuple[str, ...]] = Field(default_factory=dict)
    """Our name for a type of event, and the user's own words for it."""
    topics: dict[str, TopicSettings] = Field(default_factory=dict)
    proto_file: str | None = None
    """A descriptor set, for Protobuf messages that name no schema."""
    proto_message: str | None = None

    skip_bad_rows: bool = False
    bad_rows_file: str | None = None

    _columns = field_validator(*_MAPPED)(_known_columns)

    @field_validator("columns")
    @classmethod
    def _one_kind_of_floor(cls, mapping: dict[str, str]) -> dict[str, str]:
        """A column that is mapped to `min_cpc` is no longer the reserve."""
        floor = mapping.get("min_cpc")
        return {ours: its for ours, its in mapping.items() if (ours, its) != ("reserve", floor)}

    def layout(self, layout: Layout) -> Layout:
        """Return a layout as these settings have it read."""
        return layout.mapped(getattr(self, layout.setting), self.revision, self.ignore)

    def unit_of(self, header: str) -> str | None:
        """Return the unit that a header gives its own column, if it gives one."""
        mapped = (plain(its) for key in _MAPPED for its in getattr(self, key).values())
        unit = unit_in(header)
        return unit if unit and (self.header_units or plain(header) not in mapped) else None

    @field_validator("values", mode="before")
    @classmethod
    def _words_by_column(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        known = set[str]().union(*_MAPPED.values()) - {"search_id", "ts", "query", "candidates"}
        for name, table in tables.items():
            if name not in known:
                raise ValueError(
                    f"{name!r} is no column with values to map. {suggest(name, known)}"
                )
            ours = _OUR_WORDS.get(name, "").split(", ")
            for word in table if name in _OUR_WORDS and isinstance(table, dict) else ():
                if word not in ours:
                    raise ValueError(
                        f"{name} has no value {word!r}. Put ours on the left ({_OUR_WORDS[name]}) "
                        "and the file's on the right"
                    )
        return {name: cls._lists_of_words(table) for name, table in tables.items()}

    @field_validator("auction")
    @classmethod
    def _auction_settings(cls, table: dict[str, Any]) -> dict[str, Any]:
        for key in table.keys() - {*LOGGED_AUCTION, "min_cpc"}:
            raise ValueError(f"{key!r} is not one of {', '.join(LOGGED_AUCTION)} and min_cpc")
        try:
            Settings(**table)
        except ValidationError as error:
            raise ValueError(explain(error)) from None
        return table

    @property
    def names_a_pacing_record(self) -> bool:
        return bool(self.pacing or self.columns.keys() & {"throttle", "multiplier", "paced_bid"})

    def logged_settings(self, run: Settings) -> Settings:
        """Return the run's settings, with those of the auction that made the log on top."""
        logged = Settings(**self.auction)
        return run.model_copy(update={key: getattr(logged, key) for key in self.auction})

    @field_validator("types", mode="before")
    @classmethod
    def _lists_of_words(cls, types: Any) -> Any:
        if not isinstance(types, dict):
            return types
        listed = {k: v if isinstance(v, list | tuple) else [v] for k, v in types.items()}
        return {kind: [str(word) for word in words] for kind, words in listed.items()}

    @field_validator("topics", mode="before")
    @classmethod
    def _dotted_names(cls, topics: Any) -> Any:
        """Settings are cut at every dot, also at those in a topic's name."""
        if not isinstance(topics, dict):
            return topics
        whole: dict[str, Any] = {}
        for name, table in topics.items():
            if not isinstance(table, dict):
                whole[name] = table
                continue
            below = {
                f"{name}.{k}": v for k, v in table.items() if isinstance(v, dict) and k != "columns"
            }
            if own := {k: v for k, v in table.items() if f"{name}.{k}" not in below}:
                whole[name] = own
            whole |= cls._dotted_names(below)
        return whole

    @field_validator("header", mode="before")
    @classmethod
    def _listed_names(cls, names: Any) -> Any:
        if isinstance(names, bool):
            raise ValueError("should list the log's columns, as in search_id,ts,campaign,bid,pctr")
        if isinstance(names, str):
            return [name.strip(" '\"") for name in names.strip("[] ").split(",")]
        return names

    @field_validator("ignore", mode="before")
    @classmethod
    def _one_or_more(cls, names: Any) -> Any:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("no such encoding. Use a name like cp1252 or shift_jis") from None
        return name

    @field_validator("delimiter", mode="before")
    @classmethod
    def _one_character(cls, mark: Any) -> Any:
        if mark in ("tab", "\\t"):
            return "\t"
        if isinstance(mark, str) and (len(mark.encode()) != 1 or mark in '"\r\n\0'):
            raise ValueError("should be one ASCII character, or the word tab")
        return mark
