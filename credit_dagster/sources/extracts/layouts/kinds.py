"""Which kind of table it is, told from all of its columns before any is asked for."""

from typing import Literal

from credit_dagster.securities import find_security
from credit_dagster.sources.extracts.cells.vocabulary import ROLES, field_of, key
from credit_dagster.sources.extracts.layouts import typed_rows as lists
from credit_dagster.sources.extracts.layouts.tables import Table

_OF_ISSUERS = (
    "LISTED NAME SECTOR COUNTRY START END CIK BLOOMBERG SHARES_PER_RECEIPT ADR_RATIO "
    "ADS_RATIO REGULATED PEER_GROUP"
)
_OF_EXPOSURES = ("AMOUNT", "DRAWN", "UNDRAWN", "MATURITY", "LGD", "LOAN_ID", "DAYS_PAST_DUE")
OF_LOAN_OVERRIDES = {
    "PROBABILITY": "PROBABILITY PD PD_PCT DEFAULT_PROBABILITY PROBABILITY_OF_DEFAULT",
    "GRADE": "GRADE INTERNAL_GRADE INTERNAL_RATING",
    "STAGE": "STAGE IFRS_9_STAGE IFRS9_STAGE",
}
_CORPORATE_ACTIONS = ("SPLIT", "DIVIDEND", "SPIN")


def kind_of(table: Table) -> type[lists.Row] | Literal["ratings", "values"]:
    if (
        "REASON" in table
        and table.first_of(" ".join(OF_LOAN_OVERRIDES.values()))
        and not table.first_of("AMOUNT DRAWN NOTCHES")
    ):
        return lists.LoanOverride
    of_exposures = [name for name in _OF_EXPOSURES if name in table]
    has_fields = any(field_of(name) not in (None, "CRNCY") or "SPREAD" in name for name in table.columns)
    has_mnemonics = any("_" in header and name not in ROLES for name, header in table.headers.items())
    is_bloombergs = has_mnemonics and any(map(find_security, table.texts("SECURITY")[:1]))
    is_dated = table.first_of("DATE PERIOD_END")
    describes_issuers = table.first_of(_OF_ISSUERS) or len(table.columns.keys() - {"CURRENCY"}) == 1
    is_in_doubt = len(of_exposures) < 3 and describes_issuers and (has_fields or is_dated or of_exposures)
    if is_in_doubt and _is_called_issuers(table):
        return lists.Issuer
    is_something_else = has_fields or table.first_of("EVENT AGENCY")
    if len(of_exposures) > 1 or (
        of_exposures in (["AMOUNT"], ["DRAWN"], ["UNDRAWN"], ["LGD"]) and not is_something_else
    ):
        return lists.Exposure
    if "NOTCHES" in table:
        return lists.Override
    lists_events = "EVENT" in table and "SECURITY" in table
    is_a_history = "RATING_TYPE" in table or (is_dated and not (has_fields or lists_events))
    if table.first_of("AGENCY LAST_RATING") or ("RATING" in table and is_a_history):
        return "ratings" if is_dated or not table.first_of("SECTOR COUNTRY CIK") else lists.Issuer
    if table.first_of("EVENT ACTION") and _holds_corporate_actions(table):
        raise table.notes.refuse(
            "it lists corporate actions, which are not read: Yahoo's prices have the splits and dividends in them. "
            "For a split that your prices lack, add a SPLIT row to a corrections file.",
            table.sheet.name,
        )
    if "ACTION" in table or ("FIELD" in table and "REASON" in table):
        return lists.Correction
    if "EVENT" in table and not has_fields:
        return lists.CreditEvent
    return lists.Issuer if describes_issuers and not (has_fields or is_bloombergs or is_dated) else "values"


def _is_called_issuers(table: Table) -> bool:
    table.notes.note_name_matters()
    return table.notes.path.rsplit("/", 1)[-1].lower().startswith("issuers.")


def _holds_corporate_actions(table: Table) -> bool:
    words = [key(word) for word in table.texts(table.first_of("EVENT ACTION"))]
    return 2 * sum(any(action in word for action in _CORPORATE_ACTIONS) for word in words) > len(words)
