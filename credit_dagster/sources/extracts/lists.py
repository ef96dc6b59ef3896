"""The lists that an analyst types, such as the issuers. Each row is checked against a small model."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from credit_dagster.sources.extracts.dates import day_comes_first, parse_dates
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.sources.extracts.numbers import decimal_mark, is_blank, parse_numbers
from credit_dagster.sources.extracts.records import Records, with_securities
from credit_dagster.sources.extracts.securities import identify
from credit_dagster.sources.extracts.vocabulary import ROLES, SPREAD, USES, field_of
from credit_dagster.warehouse.contracts import contracts


class Row(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    table: ClassVar[str]
    ticker: str

    def stored(self) -> dict[str, Any]:
        return self.model_dump()


class Issuer(Row):
    table = "raw.issuers"
    name: str | None = None
    sector: str | None = None
    country: str | None = None


class Correction(Row):
    table = "raw.corrections"
    date: datetime.date
    field: str
    action: Literal["accept", "replace", "drop"]
    value: float | None = None
    reason: str

    @field_validator("action", mode="before")
    @classmethod
    def _any_case(cls, action: str) -> str:
        return action.lower()

    @field_validator("field")
    @classmethod
    def _known_field(cls, given: str) -> str:
        field = field_of(given) or given.upper()
        if field not in (*USES, SPREAD, "SPLIT", "VALUE"):
            raise ValueError(f"{given} is not a field that the pipeline reads")
        return USES[field].field if field in USES else field

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        if (self.action == "replace") != (self.value is not None):
            raise ValueError("`replace` needs a value, and `accept` and `drop` take none")
        if self.field == "SPLIT" and self.value is None:
            raise ValueError("a SPLIT needs `replace` and the new shares per old share")
        if self.value is not None and (cause := out_of_range(self.field, pd.Series([self.value]))[1]):
            raise ValueError(f"{self.field} {cause}")
        return self


class Override(Row):
    table = "raw.overrides"
    start: datetime.date
    end: datetime.date | None = None
    notches: int
    reason: str

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end and self.end < self.start:
            raise ValueError("it ends before it starts")
        return self


class Exposure(Row):
    table = "raw.exposures"
    amount: float = Field(gt=0)
    maturity: datetime.date | Annotated[float, Field(gt=0, le=100)]
    lgd: float = Field(ge=0, le=1)
    start: datetime.date | None = None

    def stored(self) -> dict[str, Any]:
        dated = isinstance(self.maturity, datetime.date)
        maturity = {
            "maturity_date": self.maturity if dated else None,
            "maturity_years": None if dated else self.maturity,
        }
        return self.model_dump(exclude={"maturity"}) | maturity


def out_of_range(field: str, values: Any) -> tuple[Any, str]:
    """The values that a field cannot take, and why if there are any."""
    if field in ("PX_LAST", "ADJ_CLOSE", "CUR_MKT_CAP", "BS_TOT_ASSET", "SPLIT", SPREAD):
        wrong, cause = values <= 0, "must be positive"
    elif field in ("PX_VOLUME", "BS_ST_BORROW", "BS_LT_BORROW", "SHORT_AND_LONG_TERM_DEBT", "IS_INT_EXPENSE"):
        wrong, cause = values < 0, "cannot be negative"
    elif field == "BB_1YR_DEFAULT_PROB":
        wrong, cause = (values < 0) | (values > 1), "must be a fraction, or carry a percent sign"
    else:
        return values != values, ""
    return wrong, cause if wrong.any() else ""


def list_kind(records: Records) -> type[Row] | None:
    """Which list a table is, by its columns."""
    columns = records.columns.keys()
    if "LGD" in columns or {"AMOUNT", "MATURITY"} <= columns:
        return Exposure
    if "NOTCHES" in columns:
        return Override
    if "ACTION" in columns or {"FIELD", "REASON"} <= columns:
        return Correction
    holds_data = (
        any(field_of(name, True) for name in columns - ROLES.keys()) or {"DATE", "PERIOD_END"} & columns
    )
    if not holds_data and (len(columns) == 1 or {"NAME", "SECTOR", "COUNTRY"} & columns):
        return Issuer
    return None


def read_list(kind: type[Row], records: Records, aliases: Mapping[str, str], notes: Notes) -> pd.DataFrame:
    """A list's good rows. Each bad or conflicting row is named."""
    roles = {name: ROLES.get(name.upper(), name.upper()) for name in kind.model_fields}
    needed = {roles[name]: name for name, spec in kind.model_fields.items() if spec.is_required()}
    records.require(notes, f"a list of {kind.table.removeprefix('raw.')}", **needed)
    records = with_securities(records, notes)
    values = _typed_columns(
        kind, {n: role for n, role in roles.items() if role in records.columns}, records, notes
    )
    key = [name for name in contracts()[kind.table].key if name != "file_id"]
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for i, number in enumerate(records.rows.tolist()):
        given = {name: column[i] for name, column in values.items() if column[i] is not None}
        given["ticker"] = identify(given["ticker"], aliases).ticker
        try:
            row = kind(**given).stored() | {"sheet": records.sheet.name or None, "row": number}
        except ValidationError as error:
            first = error.errors()[0]
            cause = "is blank" if first["type"] == "missing" else first["msg"].removeprefix("Value error, ")
            shown = f" {first['input']!r}:" if first["loc"] and first["type"] != "missing" else ""
            notes.drop(
                f"{''.join(map(str, first['loc']))}{shown} {cause}.".strip(), records.sheet.name, number
            )
            continue
        earlier = rows.setdefault(tuple(row[name] for name in key), row)
        if earlier | {"row": number} != row:
            notes.drop(
                f"{row['ticker']} conflicts with row {earlier['row']}, which is kept.", row["sheet"], number
            )
    return pd.DataFrame(list(rows.values()))


def _typed_columns(
    kind: type[Row], roles: dict[str, str], records: Records, notes: Notes
) -> dict[str, list[Any]]:
    """Each column as dates, numbers or text. What does not parse stays text, for the model to refuse."""
    types = {name: str(kind.model_fields[name].annotation) for name in roles}
    dated = [name for name in roles if "date" in types[name]]
    numeric = [name for name in roles if "float" in types[name] or "int" in types[name]]
    day_first = day_comes_first((records.columns[roles[name]] for name in dated), notes)
    mark = decimal_mark((records.columns[roles[name]] for name in numeric), records.sheet.delimiter, notes)
    columns = {}
    for name, role in roles.items():
        cells, words = records.columns[role], records.texts(role)
        if name in dated or name in numeric:
            parsed = parse_dates(cells, day_first) if name in dated else parse_numbers(cells, mark).values
            columns[name] = [
                None if is_blank(word) else f"{word} " if pd.isna(value) else value.item()
                for word, value in zip(words, parsed, strict=True)
            ]
        else:
            columns[name] = [word or None for word in words]
    return columns
