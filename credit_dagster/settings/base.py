"""What every section of the settings is made of."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from credit_dagster.currencies import code_of, is_currency


def _currency(given: str) -> str:
    if not is_currency(code := code_of(given)):
        raise ValueError("it must be a currency's code, such as EUR")
    return code


Currency = Annotated[str, AfterValidator(_currency)]
Count = Annotated[int, Field(ge=1)]
Days = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Amount = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]


def about(default: Any, text: str, **limits: Any) -> Any:
    return Field(default=default, description=text, **limits)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
