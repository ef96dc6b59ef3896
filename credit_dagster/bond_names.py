"""The names of a bond: its CUSIP, its ISIN, and Bloomberg's description, as in F 4.346 12/08/26 Corp."""

import re
from unicodedata import normalize

_WRAPPED = re.compile(r"(?:/(CUSIP|ISIN)/)?(.+?)(?: ?@\w+)?( CORP)?")
_CUSIP = re.compile(r"\d{3}[\dA-Z]{5}\d|[A-Z]\d{4}[\dA-Z]{3}\d")
_ISIN = re.compile(r"([A-Z]{2})([\dA-Z]{9})\d")
_DESCRIPTION = re.compile(
    r"(?P<ticker>[A-Z][\w.&-]*) (?P<coupon>FLOAT|V?\d{1,2}(?:\.\d+)?(?: \d+/\d+)?) "
    r"(?:PERP|(?P<month>\d\d?)/(?P<day>\d\d?)/(?:20)?(?P<year>\d\d))"
)
_DESCRIBED_KEY = re.compile(r"[A-Z][\w.&-]* (FLOAT|V?[\d.]+) \d{4}-\d\d-\d\d")


def _parts(written: str) -> tuple[str | None, str, str | None]:
    """What it says that it is, the name itself, and its yellow key. One character may hold a fraction."""
    spaced = re.sub(r"(?<=\d)(?=[\u00bc-\u00be\u215b-\u215e])", " ", written)
    name = " ".join(normalize("NFKC", spaced).replace("\u2044", "/").upper().split())
    match = _WRAPPED.fullmatch(name)
    return (match[1], match[2], match[3]) if match else (None, "", None)


def bond_key(written: str) -> str:
    """One spelling for each name. An American ISIN is its CUSIP, and a description reads F 4.346 2026-12-08."""
    name = _parts(written)[1]
    if (isin := _ISIN.fullmatch(name)) and isin[1] == "US":
        return isin[2]
    if not (match := _DESCRIPTION.fullmatch(name)):
        return name
    coupon = match["coupon"]
    if coupon[0].isdigit():
        whole, _, fraction = coupon.partition(" ")
        top, bottom = map(int, (fraction or "0/1").split("/"))
        coupon = f"{float(whole) + top / max(bottom, 1):g}"
    maturity = f"20{match['year']}-{match['month']:0>2}-{match['day']:0>2}" if match["year"] else "PERP"
    return f"{match['ticker']} {coupon} {maturity}"


def is_a_bond(written: str, may_be_bare: bool = False) -> bool:
    """Without the word Corp, a CUSIP is a bond's only if its issue number has a letter."""
    prefix, name, yellow_key = _parts(written)
    if _DESCRIPTION.fullmatch(name) or _DESCRIBED_KEY.fullmatch(name):
        return True
    if yellow_key:
        return bool(_CUSIP.fullmatch(name) or _ISIN.fullmatch(name))
    cusip = bond_key(name)
    is_of_debt = (
        name.startswith("XS")
        if _ISIN.fullmatch(cusip)
        else _CUSIP.fullmatch(cusip) and not cusip[6:8].isdigit()
    )
    return bool((prefix or may_be_bare) and is_of_debt)
