"""The `input` table of the settings. docs/reference/formats.md gives each key's meaning."""

from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from pacer.errors import suggest
from pacer.settings import Checked, Share, Whole
from pacer.units import MAX_CANDIDATES
from producers.readers.columns import CAMPAIGNS, KEYWORDS, LOG

MoneyUnit = Literal["units", "cents", "micros"]
MONEY_DIGITS = {"units": 0, "cents": 2, "micros": 6}
_LAYOUTS = {layout.setting: layout for layout in (LOG, CAMPAIGNS, KEYWORDS)}


class ReadSettings(Checked):
    columns: dict[str, str] = Field(default_factory=dict)
    """Our name for a column of the log, and the log's own. A dot leads into a nested field."""
    campaign_columns: dict[str, str] = Field(default_factory=dict)
    keyword_columns: dict[str, str] = Field(default_factory=dict)
    money_unit: MoneyUnit = "units"
    sheet_money_unit: MoneyUnit = "units"

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_unit: Literal["s", "ms", "us", "ns", "digits", "excel"] | None = None
    repeated_hour: Literal["first", "second"] | None = None

    keywords: str | None = None
    recall: str | None = None
    recall_size: Whole = Field(default=1000, ge=1, le=MAX_CANDIDATES)
    pctr_from: str | None = None
    default_pctr: Share | None = None

    skip_bad_rows: bool = False
    bad_rows_file: str | None = None

    @field_validator("columns", "campaign_columns", "keyword_columns")
    @classmethod
    def _known_columns(cls, mapping: dict[str, str], info: ValidationInfo) -> dict[str, str]:
        known = _LAYOUTS[str(info.field_name)].columns
        if info.field_name == "columns":
            mapping = {"search_id" if ours == "id" else ours: its for ours, its in mapping.items()}
        for ours, its in mapping.items():
            if ours not in known:
                raise ValueError(f"{ours!r} is not one of adpace's columns. {suggest(ours, known)}")
            if not its.strip():
                raise ValueError(f"the name given for {ours!r} is empty")
        return mapping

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
