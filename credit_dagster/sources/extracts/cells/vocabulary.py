"""The names of fields and columns, with their synonyms."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from credit_dagster.sources.extracts.cells.numbers import text
from credit_dagster.sources.extracts.cells.units import UNSTATED, Units
from credit_dagster.statement_lines import LINES

SPREAD = "CDS_SPREAD_BP"
IMPLIED_RATING = "IMPLIED_RATING"
CURRENT_PORTION = "BS_CURR_PORTION_LT_DEBT"


@lru_cache(maxsize=2**14, typed=True)
def key(cell: Any) -> str:
    """A header in one spelling: upper case, with underscores between words."""
    return re.sub(r"[\W_]+", "_", text(cell).upper().replace("%", " PCT ")).strip("_")


def _by_synonym(synonyms: dict[str, str]) -> dict[str, str]:
    return {word: name for name, words in synonyms.items() for word in [name, *words.split()]}


LABELS = _by_synonym(
    {
        "PX_LAST": "LAST_PRICE LAST_PX LAST CLOSE CLOSE_PRICE CLOSING_PRICE PRICE PX_CLOSE CLOSE_LAST "
        "PRICE_CLOSE ÚLTIMO_PREÇO ZAMKNIECIE",
        "PX_BID": "BID_PX BID_PRICE BID BID_BP",
        "PX_ASK": "ASK_PX ASK_PRICE ASK ASK_BP OFFER PX_OFFER",
        "PX_MID": "MID_PX MID_PRICE MID",
        "PX_OPEN": "OPEN OPEN_PRICE",
        "PX_HIGH": "HIGH HIGH_PRICE",
        "PX_LOW": "LOW LOW_PRICE",
        "PX_VOLUME": "VOLUME WOLUMEN",
        "ADJ_CLOSE": "ADJUSTED_CLOSE",
        "DIVIDENDS": "",
        "STOCK_SPLITS": "",
        SPREAD: "SPREAD_BP SPREAD_BPS CDS_SPREAD_BPS CDS_5Y_BP",
        "CUR_MKT_CAP": "MARKET_CAP MARKET_CAPITALIZATION MKT_CAP CURRENT_MARKET_CAP",
        **{line.mnemonic: line.headers for line in LINES},
        "BS_CASH_NEAR_CASH_ITEM": "CASH_CASH_EQUIVALENTS CASH_AND_CASH_EQUIVALENTS CASH_AND_EQUIVALENTS",
        CURRENT_PORTION: "CURR_PORT_OF_LT_DEBT CURRENT_PORTION_OF_LT_DEBT CURRENT_PORTION_OF_LONG_TERM_DEBT "
        "CURRENT_PORTION_OF_DEBT CURRENT_MATURITIES_OF_LONG_TERM_DEBT LONG_TERM_DEBT_CURRENT_PORTION",
        "EBITDA": "",
        "CRNCY": "CURRENCY CCY",
        "BB_1YR_DEFAULT_PROB": "1_YR_DEFAULT_PROB 1_YR_DEFAULT_PROBABILITY 1_YEAR_DEFAULT_PROBABILITY",
        IMPLIED_RATING: "CDS_IMPLIED_RATING MARKET_IMPLIED_RATING",
        "RTG_SP_LT_LC_ISSUER_CREDIT": "S_P_LT_LOCAL_CURRENCY_ISSUER_CREDIT_RATING S_P_LT_LOCAL_ISSUER_CREDIT SPLTICRM",
        "RTG_SP_LT_FC_ISSUER_CREDIT": "S_P_LT_FOREIGN_CURRENCY_ISSUER_CREDIT_RATING S_P_LT_FOREIGN_ISSUER_CREDIT",
        "RTG_MOODY_LONG_TERM": "MOODY_S_LONG_TERM_RATING MOODY_S_LT_RATING",
        "RTG_MDY_ISSUER": "MOODY_S_ISSUER_RATING",
        "RTG_MDY_LT_CORP_FAMILY": "MOODY_S_LT_CORP_FAMILY_RATING MOODY_S_LONG_TERM_CORPORATE_FAMILY_RATING",
        "RTG_MDY_SEN_UNSECURED_DEBT": "MOODY_S_SENIOR_UNSECURED_DEBT MOODY_S_SENIOR_UNSECURED_DEBT_RATING",
        "RTG_FITCH_LT_ISSUER_DEFAULT": "FITCH_LT_ISSUER_DEFAULT_RATING FITCH_LONG_TERM_ISSUER_DEFAULT_RATING",
        "RTG_FITCH_SEN_UNSECURED": "FITCH_SENIOR_UNSECURED_DEBT FITCH_SENIOR_UNSECURED_DEBT_RATING",
    }
)
"""Screen labels and plain words, by the mnemonic that they stand for."""


class Use(NamedTuple):
    """Where a mnemonic goes. Of several for one field, the lowest `choice` is taken."""

    table: str
    field: str
    choice: int = 0
    is_trailing_year: bool = False


USES = {
    mnemonic: Use(table, field, choice, mnemonic.startswith("TRAIL_12M"))
    for table, fields in {
        "raw.prices": {
            "PX_LAST": "PX_OFFICIAL_CLOSE",
            "ADJ_CLOSE": "TOT_RETURN_INDEX_GROSS_DVDS TOT_RETURN_INDEX_NET_DVDS",
            "PX_VOLUME": "",
        },
        "raw.market_caps": {"CUR_MKT_CAP": "HISTORICAL_MARKET_CAP CRNCY_ADJ_MKT_CAP"},
        "raw.drsk": {"BB_1YR_DEFAULT_PROB": "", "DISTANCE_TO_DEFAULT": ""},
        "raw.splits": {"STOCK_SPLITS": ""},
        "raw.implied_ratings": {IMPLIED_RATING: ""},
        "raw.statements": {line.mnemonic: line.substitutes for line in LINES},
    }.items()
    for field, others in fields.items()
    for choice, mnemonic in enumerate([field, *others.split()])
}


class RatingField(NamedTuple):
    agency: str
    kind: str
    date_field: str


RATING_FIELDS = {
    field: RatingField(agency, kind, f"RTG_{date_field}")
    for field, agency, kind, date_field in (
        ("RTG_SP_LT_LC_ISSUER_CREDIT", "S&P", "LT Local Issuer Credit", "SP_LT_LC_ISS_CRED_RTG_DT"),
        ("RTG_SP_LT_FC_ISSUER_CREDIT", "S&P", "LT Foreign Issuer Credit", "SP_LT_FC_ISS_CRED_RTG_DT"),
        ("RTG_SP_OUTLOOK", "S&P", "Outlook", "SP_OUTLOOK_DT"),
        ("RTG_MDY_ISSUER", "Moody's", "Issuer Rating", "MDY_ISSUER_RTG_DT"),
        ("RTG_MOODY_LONG_TERM", "Moody's", "Long Term Rating", "MOODY_LONG_TERM_DATE"),
        ("RTG_MDY_LT_CORP_FAMILY", "Moody's", "LT Corp Family Rating", "MDY_LT_CORP_FAMILY_RTG_DT"),
        ("RTG_MDY_SEN_UNSECURED_DEBT", "Moody's", "Senior Unsecured Debt", "MDY_SEN_UNSEC_RTG_DT"),
        ("RTG_MDY_OUTLOOK", "Moody's", "Outlook", "MDY_OUTLOOK_DT"),
        ("RTG_FITCH_LT_ISSUER_DEFAULT", "Fitch", "LT Issuer Default Rating", "FITCH_LT_ISSUER_DFLT_RTG_DT"),
        ("RTG_FITCH_SEN_UNSECURED", "Fitch", "Senior Unsecured Debt", "FITCH_SEN_UNSEC_RTG_DT"),
        ("RTG_FITCH_OUTLOOK", "Fitch", "Outlook", "FITCH_OUTLOOK_DT"),
    )
}

ROLES = _by_synonym(
    {
        "SECURITY": "SECURITY_NAME TICKER SYMBOL BBG_TICKER BLOOMBERG_TICKER ISSUER SECURITIES TICKERS TIC RIC "
        "BORROWER OBLIGOR COUNTERPARTY DEBTOR BORROWER_NAME COUNTERPARTY_NAME BORROWER_ID OBLIGOR_ID COUNTERPARTY_ID",
        "DATE": "DATES OBSERVATION_DATE AS_OF AS_OF_DATE ASOF TRADE_DATE DATETIME DATUM DATA FECHA EFFECTIVE_DATE "
        "EVENT_DATE EXCHANGE_DATE TIMESTAMP DLYCALDT MTHCALDT DATADATE",
        "PERIOD_END": "PERIOD_END_DATE PERIOD_ENDING REPORT_DATE LATEST_PERIOD_END_DT_FULL_RECORD",
        "PUBLISHED": "PUBLISH_DATE PUBLICATION_DATE FILING_DATE ANNOUNCEMENT_DT LATEST_ANNOUNCEMENT_DT REALTIME_START",
        "MONTHS": "PERIOD_MONTHS",
        "CURRENCY": "EQY_FUND_CRNCY CRNCY CCY",
        "SCALE": "UNITS UNIT MAGNITUDE DENOMINATION",
        "RATING": "CURR_RTG CURRENT_RATING NEW_RATING",
        "LAST_RATING": "LAST_RTG PREVIOUS_RATING",
        "NAME": "COMPANY_NAME COMPANY SHORTNAME LONG_COMP_NAME FIRM ENTITY CUSTOMER CLIENT",
        "SECTOR": "GICS_SECTOR_NAME GICS_SECTOR INDUSTRY_SECTOR SECTOR_NAME BICS_SECTOR INDUSTRY INDUSTRY_GROUP "
        "GICS_INDUSTRY GICS_INDUSTRY_GROUP GICS_SUB_INDUSTRY SUB_INDUSTRY",
        "PEER_GROUP": "PEERS PEER_SET",
        "LISTED": "IS_LISTED PUBLIC IS_PUBLIC",
        "COUNTRY": "CTRY CNTRY_OF_DOMICILE",
        "START": "START_DATE FROM ORIGINATION_DATE ORIGINATION",
        "END": "END_DATE TO UNTIL",
        "AMOUNT": "EXPOSURE EAD EXPOSURE_AT_DEFAULT AMOUNT_MM LOAN_AMOUNT EXPOSURE_AMOUNT OUTSTANDING "
        "AMOUNT_OUTSTANDING NOTIONAL NOMINAL PRINCIPAL FACE_VALUE BALANCE OUTSTANDING_BALANCE CURRENT_BALANCE",
        "DRAWN": "DRAWN_AMOUNT DRAWN_BALANCE AMOUNT_DRAWN UTILISED UTILIZED FUNDED",
        "UNDRAWN": "UNDRAWN_AMOUNT UNDRAWN_COMMITMENT UNDRAWN_BALANCE UNUSED UNFUNDED UNUTILISED UNUTILIZED",
        "LIMIT": "COMMITMENT COMMITTED FACILITY_LIMIT CREDIT_LIMIT",
        "COLLATERAL": "COLLATERAL_VALUE COLLATERAL_AMOUNT SECURITY_VALUE",
        "LOAN_ID": "FACILITY_ID FACILITY_NO FACILITY_NUMBER FACILITY_REF LOAN_NO LOAN_NUMBER LOAN_REF "
        "CONTRACT_ID ACCOUNT_NUMBER",
        "DAYS_PAST_DUE": "DPD PAST_DUE_DAYS DAYS_OVERDUE DAYS_IN_ARREARS ARREARS_DAYS DAYS_DELINQUENT",
        "MATURITY": "MATURITY_DATE RESIDUAL_MATURITY REMAINING_MATURITY FINAL_MATURITY YEARS_TO_MATURITY MATURES",
        "LGD": "LOSS_GIVEN_DEFAULT",
        "EVENT": "CREDIT_EVENT EVENT_TYPE",
    }
)
"""Columns that say whose, when or in what, rather than how much. Earlier synonyms are preferred."""


MONEY_ROLES = ("AMOUNT", "DRAWN", "UNDRAWN", "LIMIT", "COLLATERAL")


def _run_together(names: dict[str, str]) -> dict[str, str]:
    return {word.replace("_", ""): name for word, name in names.items()}


_FIELDS_RUN_TOGETHER = _run_together({name: name for name in (*USES, *RATING_FIELDS)} | LABELS)
_ROLES_RUN_TOGETHER = _run_together(ROLES)


def role_of(cell: Any) -> str | None:
    return _ROLES_RUN_TOGETHER.get(key(cell).replace("_", ""))


def field_of(cell: Any, loose: bool = False) -> str | None:
    """The mnemonic that a header stands for, spaced or not. With `loose`, anything shaped like one passes."""
    name = key(cell)
    if field := _FIELDS_RUN_TOGETHER.get(name.replace("_", "")):
        return field
    return name if loose and re.fullmatch(r"[A-Za-z]\w*_\w+", text(cell)) else None


_TAIL = re.compile(r"[\s_,]+|(?=[(\[%$€£])")
_OWN_UNITS = {"LGD": "PCT|PERCENT|IN_PCT|IN_PERCENT", "MATURITY": "(IN_)?(YEARS|YRS|Y|MONTHS|DAYS)"}


@lru_cache(maxsize=4096)
def split_header(cell: Any) -> tuple[str, Units]:
    """A header such as "Total assets ($000)", as a known one and its units. Any other stays as it is."""
    header = text(cell)
    for cut in () if role_of(header) or field_of(header) else _TAIL.finditer(header[:80]):
        base, tail = header[: cut.start()], header[cut.start() :]
        if re.fullmatch(_OWN_UNITS.get(role_of(base) or "", "-"), key(tail)):
            return base, UNSTATED
        is_ticker = re.fullmatch(r"[ _][A-Z]{1,2}", tail)  # As in Close_M.
        units = (
            Units.named_by(tail)
            if (role_of(base) in MONEY_ROLES or field_of(base)) and not is_ticker
            else None
        )
        if units is not None and "%" not in tail:
            return base, units
    return header, UNSTATED
