"""The settings that decide a run's result. docs/reference/commands.md gives their meaning."""

import re
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from pacer.errors import suggest
from pacer.model.calendar import DAY_SECONDS, Calendar
from pacer.units import MAX_BID, MAX_SLOT_FACTOR, MAX_SLOTS

RoiForm = Literal["none", "utility", "clicks", "impressions"]
_CLOCK_SPAN = re.compile(
    r"([01]?[0-9]|2[0-3]):([0-5][0-9])-([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])"
)


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _none_by_name(value: Any) -> Any:
    """TOML and the command line have no null, so the word "none" stands for it."""
    return None if value == "none" else value


def clock_spans(text: str) -> list[tuple[int, int]]:
    """Spans like "17:00-21:00 23:30-00:15", as seconds after midnight. One may pass midnight."""
    spans = []
    for part in [] if text.strip() in ("", "never") else text.split():
        found = _CLOCK_SPAN.fullmatch(part)
        if not found or (clock := [*map(int, found.groups())])[:2] == clock[2:]:
            raise ValueError('should be "never", or times of day such as "17:00-21:00"')
        spans.append((clock[0] * 3600 + clock[1] * 60, clock[2] * 3600 + clock[3] * 60))
    return spans


def _checked_spans(text: str) -> str:
    clock_spans(text)
    return text


ClockSpans = Annotated[str, AfterValidator(_checked_spans)]
Number = Annotated[float, BeforeValidator(_refuse_booleans)]
Whole = Annotated[int, BeforeValidator(_refuse_booleans)]
Share = Annotated[Number, Field(ge=0, le=1)]
SlotFactor = Annotated[Number, Field(ge=0, le=MAX_SLOT_FACTOR)]
Price = Annotated[Number, Field(ge=0, le=MAX_BID)]
Target = Annotated[Number, Field(gt=0, le=MAX_BID)]
AdCount = Annotated[Whole, Field(ge=1, le=MAX_SLOTS)]


class Checked(BaseModel):
    """Input that is checked once, at the edge, and never changes after."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Settings(Checked):
    pacer: str = "adaptive"
    plugins: tuple[str, ...] = ()
    seed: Whole = Field(default=0, ge=0, lt=2**63)

    window_seconds: Whole = Field(default=60, ge=1, le=DAY_SECONDS)
    timezone: str = "UTC"
    reset_minute: Whole = Field(default=0, ge=0, lt=1440)
    wrap_day: bool = False
    curve: str = "traffic"

    clicks: Literal["counterfactual", "random", "expected"] = "counterfactual"
    feedback: Literal["expected", "realized"] = "expected"
    budget_check: Literal["window", "auction"] = "window"
    pricing: Literal["second", "first"] = "second"
    slots: Whole = Field(default=1, ge=1, le=MAX_SLOTS)
    slot_factors: tuple[SlotFactor, ...] = Field(default=(), max_length=MAX_SLOTS)
    reserve: Price = 0.0
    min_cpc: Price = 0.0
    squashing: Number = Field(default=1.0, ge=0, le=2)
    max_ads_per_advertiser: Annotated[AdCount | None, BeforeValidator(_none_by_name)] = None
    self_pricing: bool = True

    budget_scale: Number = Field(default=1.0, ge=0, le=1e6)
    bid_scale: Number = Field(default=1.0, gt=0, le=1e3)

    min_spend: Share | Literal["baseline"] = 0.0
    roi_form: RoiForm = "none"
    roi_target: Target | None = None

    hindsight: bool = False
    trace_every: Whole = Field(default=0, ge=0)

    mode: Literal["shadow", "steering"] = "shadow"
    grace_seconds: Number = Field(default=10.0, ge=0, le=DAY_SECONDS)
    max_ahead_seconds: Number = Field(default=5.0, ge=0, le=DAY_SECONDS)
    settle_hours: Number = Field(default=48.0, ge=0, le=24 * 60)

    click_lag_seconds: Number = Field(default=0.0, ge=0, le=DAY_SECONDS)
    true_ctr_factor: Number = Field(default=1.0, ge=0, le=100)
    click_feed_down: ClockSpans = "never"
    worker_down: ClockSpans = "never"
    """These four are the faults of a rehearsal: mode = "steering" over a log."""
    auto_revision: Literal[1, 2] = 2
    """Which `auto` a run began with. Stored runs and settings that lack it have 1."""

    one_account: bool = False
    """A copy of `input.one_account`: the campaigns' first listed ad that can enter does."""
    tables: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each pacer's own settings, by its name. The pacer's `Settings` class checks them."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = suggest(name, available_timezones())
            raise ValueError(
                f"no such time zone. {hint if len(hint) < 80 else 'Use a name like Europe/Paris.'}"
            ) from None
        return name

    @model_validator(mode="after")
    def _hindsight_sees_losses(self) -> Self:
        if self.hindsight and not self.sees_losses:
            raise ValueError(
                'hindsight needs the lost auctions, which mode = "steering" never sees'
            )
        return self

    @property
    def uses_advertisers(self) -> bool:
        """Whether the auction needs to know which ads belong to one advertiser."""
        return self.max_ads_per_advertiser is not None or not self.self_pricing

    @property
    def reads_events(self) -> bool:
        """Whether the input is an ad server's events, and not searches to auction."""
        return self.mode == "steering"

    @property
    def has_ad_server(self) -> bool:
        """Whether an ad server bids by the rules. Over a log, a rehearsal must play it."""
        return self.mode == "steering"

    @property
    def has_ledger(self) -> bool:
        """Whether money is billed as its events come, which may be windows after the auction."""
        return self.mode == "steering"

    @property
    def sees_losses(self) -> bool:
        """Whether the run knows of the auctions that a campaign lost."""
        return self.mode != "steering"

    @property
    def fractional_clicks(self) -> bool:
        return self.clicks == "expected" and self.mode != "steering"

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.window_seconds, self.timezone, self.reset_minute)
