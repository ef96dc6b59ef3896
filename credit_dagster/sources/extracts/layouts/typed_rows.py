"""What a row of each typed list must hold."""

import datetime
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

from credit_dagster.currencies import RATE_SOURCES, is_currency
from credit_dagster.models.default_rates import one_year_rates
from credit_dagster.models.scale import state_of
from credit_dagster.securities import LEGAL_FORM
from credit_dagster.sources.extracts.cells.units import currency_of
from credit_dagster.sources.extracts.cells.vocabulary import SPREAD, USES, field_of, key
from credit_dagster.statement_lines import BY_MNEMONIC

_POSITIVE = ("PX_LAST", "ADJ_CLOSE", "CUR_MKT_CAP", "SPLIT", "STOCK_SPLITS", *RATE_SOURCES, SPREAD)


_LISTED = ("listed", "public", "wahr", "vrai")


def says_unlisted(word: str | None) -> bool:
    return (word or "").lower() in ("false", "f", "no", "n", "0", "unlisted", "private", "falsch", "faux")


def _known_currency(given: str | None) -> str | None:
    if given is not None and not is_currency(given := currency_of(given)):
        raise ValueError("it must be one currency's code, such as EUR, or GBp for pence")
    return given


Currency = Annotated[str | None, AfterValidator(_known_currency)]


class Row(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    table: ClassVar[str]
    ticker: str

    def stored(self) -> dict[str, Any]:
        return self.model_dump()


class Spell(Row):
    start: datetime.date | None = None
    end: datetime.date | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError("it ends before it starts")
        return self


class Issuer(Spell):
    table = "raw.issuers"
    name: str | None = None
    sector: str | None = None
    peer_group: str | None = None
    finer_sector: str | None = None
    country: str | None = None
    cik: int | None = Field(default=None, gt=0, lt=10**10)
    currency: Currency = None
    bloomberg: str | None = None
    shares_per_receipt: float | None = Field(default=None, gt=0)
    listed: bool | None = None
    regulated: bool | None = None

    @field_validator("listed", mode="before")
    @classmethod
    def _in_words(cls, given: str) -> str | bool:
        return False if says_unlisted(given) else True if given.lower() in _LISTED else given

    @field_validator("sector", "country")
    @classmethod
    def _no_part_of_the_name(cls, given: str) -> str:
        if LEGAL_FORM.fullmatch(given):
            raise ValueError("that is the end of its name. Quote a name that holds the separator")
        return given

    @field_validator("cik", mode="before")
    @classmethod
    def _as_the_sec_writes_it(cls, given: Any) -> Any:
        return given.strip().upper().removeprefix("CIK") if isinstance(given, str) else given


class Correction(Row):
    table = "raw.corrections"
    date: datetime.date
    field: str
    action: Literal["accept", "replace", "drop"]
    value: float | None = None
    reason: str
    months: int | None = None

    @field_validator("action", mode="before")
    @classmethod
    def _any_case(cls, action: str) -> str:
        return action.lower()

    @field_validator("field")
    @classmethod
    def _known_field(cls, given: str) -> str:
        field = field_of(given) or given.upper()
        if field not in (*USES, SPREAD, "SPLIT", "VALUE", "ITEM_1_03", "CLEAN_PRICE", "YIELD", *RATE_SOURCES):
            raise ValueError(f"{given} is not a field that the pipeline reads")
        return USES[field].field if field in USES else field

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        if (self.action == "replace") != (self.value is not None):
            raise ValueError("`replace` needs a value, and `accept` and `drop` take none")
        is_statement_line = self.field in USES and USES[self.field].table == "raw.statements"
        if self.months is not None and not (is_statement_line and self.months in (3, 6, 12)):
            raise ValueError("`months` is 3, 6 or 12, and only for a line of a statement")
        if self.field == "SPLIT" and self.value is None:
            raise ValueError("a SPLIT needs `replace` and the new shares per old share")
        is_wrong, cause = out_of_range(self.field, self.value) if self.value is not None else (False, "")
        if is_wrong:
            raise ValueError(f"{self.field} {cause}")
        return self


class Override(Spell):
    table = "raw.overrides"
    start: datetime.date
    notches: int
    reason: str


_EVENT_SYNONYMS = {
    "bankruptcy": "bankrupt bankruptcy_filing chapter_11 chapter_7 liquidation receivership",
    "missed_payment": "failure_to_pay payment_default",
    "default": "defaulted",
    "distressed_exchange": "distressed_debt_exchange selective_default",
    "emerged": "emergence cured",
    "acquired": "acquisition merged merger takeover taken_over taken_private",
    "ended": "dissolved wound_up",
}


class CreditEvent(Row):
    table = "raw.credit_events"
    date: datetime.date
    event: str

    @field_validator("event")
    @classmethod
    def _known_event(cls, given: str) -> str:
        spelling = key(given).lower()
        for event, synonyms in _EVENT_SYNONYMS.items():
            if spelling in (event, *synonyms.split()):
                return event
        raise ValueError(f"it must be one of {', '.join(_EVENT_SYNONYMS)}")


class Exposure(Row):
    table = "raw.exposures"
    amount: float = Field(ge=0)
    maturity: Annotated[datetime.date, Field(strict=True)] | Annotated[float, Field(gt=0, le=100)] | None = (
        None
    )
    lgd: float | None = Field(default=None, ge=0, le=1)
    rate: float | None = None
    currency: Currency = None
    start: datetime.date | None = None
    date: datetime.date | None = None
    loan_id: str | None = None
    undrawn: float | None = Field(default=None, ge=0)
    repayment: str | None = None
    days_past_due: float | None = Field(default=None, ge=0)
    is_subordinated: bool | None = None
    collateral: float | None = Field(default=None, ge=0)
    is_cancellable: bool | None = None
    is_watched: bool | None = None
    is_forborne: bool | None = None
    is_holding: bool | None = None

    def stored(self) -> dict[str, Any]:
        dated = isinstance(self.maturity, datetime.date)
        maturity = {
            "maturity_date": self.maturity if dated else None,
            "maturity_years": None if dated else self.maturity,
        }
        return self.model_dump(exclude={"maturity"}) | maturity


class LoanOverride(Spell):
    table = "raw.loan_overrides"
    ticker: str | None = None  # type: ignore[assignment]
    loan_id: str | None = None
    start: datetime.date
    probability: float | None = Field(default=None, gt=0, le=1)
    grade: str | None = None
    stage: int | None = Field(default=None, ge=1, le=3)
    reason: str

    @field_validator("stage", mode="before")
    @classmethod
    def _as_written(cls, given: Any) -> Any:
        return given.lower().removeprefix("stage").strip() if isinstance(given, str) else given

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.ticker or self.loan_id):
            raise ValueError("it names no borrower and no facility")
        if self.grade and not state_of(self.grade):
            raise ValueError(
                f"the grade {self.grade!r} is not on an agency's scale. Give its probability instead"
            )
        if not (self.probability or self.grade or self.stage):
            raise ValueError("it gives no probability, grade or stage")
        return self

    def stored(self) -> dict[str, Any]:
        """A grade is its long-run default rate, and a certain default is stage 3."""
        state = state_of(self.grade) if self.grade else None
        probability = self.probability or (state and [*one_year_rates().tolist(), 1.0][state - 1])
        own = (
            {"probability": None, "stage": self.stage or 3}
            if probability == 1
            else {"probability": probability}
        )
        return self.model_dump(exclude={"grade"}) | own


def out_of_range(field: str, values: Any) -> tuple[Any, str]:
    """The values that a field cannot take, and why."""
    sign = BY_MNEMONIC[field].sign if field in BY_MNEMONIC else "any"
    if sign == "positive" or field in _POSITIVE:
        return values <= 0, "must be positive"
    if field.startswith("YIELD"):
        return (values < -5) | (values > 1000), "must be from -5 to 1,000 percent"
    if field in ("CLEAN_PRICE", "BID_PRICE", "ASK_PRICE"):
        return (values <= 0) | (values > 300), "must be per 100 of face value, above 0 and up to 300"
    if field == "BB_1YR_DEFAULT_PROB":
        return (values < 0) | (values > 1), "must be a fraction, or carry a percent sign"
    return (values < 0) & (sign == "not_negative" or field == "PX_VOLUME"), "cannot be negative"
