"""Sectors from the SEC's Standard Industrial Classification codes."""

_RANGES = {
    "Healthcare": [
        (2833, 2836),
        (3826, 3826),
        (3841, 3851),
        (5047, 5047),
        (5122, 5122),
        (8000, 8099),
        (8731, 8731),
    ],
    "Real Estate": [(6500, 6599), (6798, 6798)],
    "Energy": [
        (1200, 1399),
        (2900, 2999),
        (3533, 3533),
        (4610, 4619),
        (4922, 4922),
        (5171, 5172),
        (6792, 6792),
    ],
    "Technology": [(3570, 3579), (3660, 3679), (3820, 3829), (5045, 5045), (7370, 7379)],
    "Communication Services": [(2710, 2749), (4800, 4899), (7310, 7319), (7800, 7849)],
    "Utilities": [(4900, 4949), (4991, 4991)],
    "Financial Services": [(6000, 6793)],
    "Consumer Defensive": [
        (100, 999),
        (2000, 2199),
        (2840, 2844),
        (5140, 5159),
        (5331, 5331),
        (5400, 5499),
        (5912, 5912),
    ],
    "Basic Materials": [(1000, 1499), (2400, 2449), (2600, 2699), (2800, 2899), (3200, 3399), (6795, 6795)],
    "Consumer Cyclical": [
        *[(1520, 1531), (2200, 2599), (3000, 3199), (3630, 3659), (3710, 3716), (3750, 3751), (3900, 3999)],
        *[(5200, 5999), (7000, 7299), (7900, 7999)],
    ],
    "Industrials": [(1500, 8999)],
}
"""The first range that holds a code gives its sector."""
_CATCH_ALLS = (6199, 6770, 6799)
"""Finance services, blank checks and other investors. Miners of bitcoin and former shells keep these codes."""


def sector_of(code: object) -> str | None:
    if not (str(code).isascii() and str(code).isdigit() and len(str(code)) <= 4):
        return None
    if (number := int(str(code))) in _CATCH_ALLS:
        return None
    return next((name for name, ranges in _RANGES.items() if any(a <= number <= b for a, b in ranges)), None)
