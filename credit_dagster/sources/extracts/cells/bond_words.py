"""The headers of files on bonds: their terms, calls, quotes and holdings."""

from credit_dagster.arrays import Array
from credit_dagster.bond_names import is_a_bond
from credit_dagster.sources.extracts.cells.numbers import text
from credit_dagster.sources.extracts.cells.vocabulary import Use

_QUOTES = {
    "CLEAN_PRICE": "CLEAN_PRICE PX_CLEAN_MID PX_LAST PX_MID",
    "BID_PRICE": "PX_BID",
    "ASK_PRICE": "PX_ASK",
    "YIELD": "YIELD YLD_YTM_MID YIELD_TO_MATURITY YTM YIELD_PCT YTM_PCT YLD_YTM_BID",
    "YIELD_TO_WORST": "YIELD_TO_WORST YTW YLD_CNV_MID YLD_CNV_LAST YAS_BOND_YLD YLD_CNV_BID",
}
BOND_USES = {
    word: Use("raw.bond_quotes", field, choice)
    for field, words in _QUOTES.items()
    for choice, word in enumerate(words.split())
}
_IDS = ("BOND", "BOND_ID", "ID", "SECURITY_ID", "CUSIP", "ID_CUSIP", "ISIN", "ID_ISIN")
BOND_COLUMNS = {
    "SECURITY": "TICKER ISSUER_TICKER BOND_TICKER SYMBOL ISSUER ISSUER_NAME",
    "DATE": "DATE DATES AS_OF AS_OF_DATE TRADE_DATE PRICE_DATE LAST_UPDATE_DT PX_CLOSE_DT",
    "COUPON": "COUPON CPN COUPON_RATE COUPON_PCT CPN_RATE",
    "ISSUE_DATE": "ISSUE_DATE ISSUE_DT ISSUED",
    "FREQUENCY": "FREQUENCY CPN_FREQ COUPON_FREQUENCY",
    "DAY_COUNT": "DAY_COUNT DAY_CNT_DES DAYCOUNT DCC",
    "COUPON_TYPE": "COUPON_TYPE CPN_TYP CPN_TYPE",
    "ACCRUES_FROM": "ACCRUES_FROM INT_ACC_DT DATED_DATE",
    "FIRST_COUPON": "FIRST_COUPON FIRST_CPN_DT FIRST_COUPON_DATE",
    "SENIORITY": "SENIORITY PAYMENT_RANK RANK",
    "CALLABLE": "CALLABLE IS_CALLABLE",
    "CALL_DATE": "CALL_DATE NXT_CALL_DT NEXT_CALL_DATE",
    "CALL_PRICE": "CALL_PRICE NXT_CALL_PX NEXT_CALL_PRICE",
    "HOLDING": "HOLDING POSITION FACE FACE_VALUE FACE_AMOUNT PAR PAR_AMOUNT PAR_VALUE NOMINAL NOTIONAL",
}
_OF_BONDS_ALONE = {
    "CALL_DATE",
    "ISSUE_DATE",
    "DAY_COUNT",
    "COUPON_TYPE",
    "CLEAN_PRICE",
    "YIELD",
    "YTM",
    "YIELD_TO_WORST",
}


def bond_roles(names: list[str], roles: list[str], sample: Array, is_called_bonds: bool) -> list[str] | None:
    """Each column's role if the table is about bonds, from its headers, their usual roles and its first rows."""
    if {"DRAWN", "LOAN_ID", "DAYS_PAST_DUE", "FIELD"} & set(roles) or {"LGD", "MATURITY"} <= set(roles):
        return None

    def holds_bonds(column: int) -> bool:
        words = [word for word in map(text, sample[:, column]) if word and "TOTAL" not in word.upper()]
        return bool(words) and all(is_a_bond(word, names[column] in _IDS) for word in words)

    of_bonds = [column for column in range(len(names)) if holds_bonds(column)]
    ids = [names.index(name) for name in _IDS if name in names]
    ids = list(dict.fromkeys([*(c for c in ids[:1] if names[c] in _IDS[:4]), *of_bonds, *ids]))
    if not ids or not any(names[c] for c in range(len(names)) if c not in ids):
        return None
    found = ["" if role == "SECURITY" else role for role in roles]
    for role, column in zip(("BOND", "OTHER_ID"), ids, strict=False):
        found = [role if c == column else "" if other == role else other for c, other in enumerate(found)]
    for role, words in BOND_COLUMNS.items():
        columns = [
            names.index(word) for word in words.split() if word in names and names.index(word) not in ids
        ]
        if columns:
            found = [
                role if c == columns[0] else "" if other == role else other for c, other in enumerate(found)
            ]
    has_only_terms = "COUPON" in found and "AMOUNT" not in found
    is_certain = (
        of_bonds or names[ids[0]].startswith("BOND") or has_only_terms or _OF_BONDS_ALONE & set(found)
    )
    return found if is_certain or is_called_bonds else None
