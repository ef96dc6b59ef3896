"""A filing's own XBRL instance, which has what companyfacts leaves out: figures by segment or class, and own tags.

It is read with the standard library's parser. The XBRL libraries are far larger, and either load taxonomies
from the network (Arelle), bring a whole SEC client (edgartools) or are under the GPL (py-xbrl).
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from credit_dagster.currencies import USD, is_currency
from credit_dagster.sources.edgar import debt_tags
from credit_dagster.sources.edgar.documents import (
    BadDocument,
    Figure,
    Filing,
    cik_of,
    distinct_sum,
    own_currency,
    value_of,
)
from credit_dagster.sources.edgar.shares import COVER_COUNT, PER_SHARE

_MOST_ELEMENTS = 1_000_000
_STANDARD = re.compile(r"https?://([\w.]+\.)?(fasb\.org|xbrl\.sec\.gov|xbrl\.us|ifrs\.org)/")
_SEGMENT_AXES = ("StatementBusinessSegmentsAxis", "ProductOrServiceAxis", "ConsolidatedEntitiesAxis")
_NEUTRAL_MEMBERS = ("OperatingSegmentsMember",)
_PART_OF_THE_GROUP = re.compile(
    r"(?!.*Excluding).*(VariableInterest|VIE|Securiti[sz]ation)|Parent|.*Guarantor"
)
"""Members whose debt is disclosed apart, and is also within the group's."""
_NO_COMMON_STOCK = re.compile("Preferred|Warrant")
_DEBT_WORDS = {"Debt", "Borrowings", "Notes", "Loan", "Loans", "Bonds", "Debentures", "Mortgages"}
_QUALIFIERS = {
    "Long", "Short", "Term", "And", "Of", "Net", "Other", "Total", "Current", "Noncurrent", "Non", "Portion",
    "Excluding", "Less", "Payable", "Due", "Within", "After", "One", "Year", "Finance", "Capital", "Lease", "Leases",
    "Obligation", "Obligations", "Liabilities", "Senior", "Secured", "Unsecured", "Subordinated", "Convertible",
    "Mortgage", "Bank", "Credit", "Facility", "Facilities", "Revolving", "Line", "Lines", "Commercial", "Paper",
    "Recourse",
}  # fmt: skip
Members = frozenset[tuple[str, str]]
"""Pairs of an axis and a member."""


@dataclass(frozen=True)
class _Context:
    start: date | None
    end: date
    members: Members


@dataclass
class Instance:
    cik: int
    name: str | None
    filing: Filing
    own_tags: dict[str, str] = field(default_factory=dict)
    """For each tag that stands for the firm's own, their names."""


def is_instance(content: bytes) -> bool:
    return bool(re.search(rb"<(!DOCTYPE\s+)?(\w+:)?xbrl[\s>\[]", content[:20_000]))


def _parse(content: bytes) -> Element:
    builder, parser, count = TreeBuilder(), expat.ParserCreate(namespace_separator=" "), 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > _MOST_ELEMENTS:
            raise BadDocument(f"it has over {_MOST_ELEMENTS:,} XML elements")
        builder.start(name, attributes)

    def refuse(*_: object) -> None:
        raise BadDocument("its XML declares a document type or entities, which no XBRL instance does")

    parser.StartElementHandler, parser.EndElementHandler = start, builder.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler, parser.buffer_text = (
        builder.data,
        refuse,
        True,
    )
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise BadDocument(f"it is not well-formed XML ({error})") from None
    return builder.close()


def _name(qualified: str | None) -> str:
    return re.split("[ :]", (qualified or "").strip())[-1]


def _context(element: Element) -> _Context | None:
    days = {_name(part.tag): (part.text or "").strip()[:10] for part in element.iter()}
    members = {
        (_name(part.get("dimension")), _name(part.text)) for part in element.iter() if part.get("dimension")
    }
    if not (end := days.get("instant") or days.get("endDate")):
        return None
    start = date.fromisoformat(days["startDate"]) if "startDate" in days else None
    return _Context(
        start, date.fromisoformat(end), frozenset(pair for pair in members if pair[1] not in _NEUTRAL_MEMBERS)
    )


def read_instance(content: bytes, wanted: set[str]) -> Instance:
    """The filing has no accession number or date, since an instance does not give them."""
    root = _parse(content)
    contexts = {each.get("id"): _context(each) for each in root if _name(each.tag) == "context"}
    units = {
        each.get("id"): "/".join(_name(part.text) for part in each.iter() if _name(part.tag) == "measure")
        for each in root
        if _name(each.tag) == "unit"
    }
    texts: dict[str, str] = {}
    figures: dict[tuple[str, date | None, date], dict[Members, float]] = defaultdict(dict)
    currency = _currency(root, units)
    for fact in root:
        tag, context, text = _name(fact.tag), contexts.get(fact.get("contextRef")), (fact.text or "").strip()
        if context is None or not text:
            continue
        if fact.get("unitRef") is None:
            if not context.members:
                texts[tag] = text[:200]
        elif is_currency(unit := units.get(fact.get("unitRef"), "").partition("/")[0]) and unit != currency:
            continue
        elif tag in wanted if _STANDARD.match(fact.tag) else _is_debt(tag):
            name = tag if _STANDARD.match(fact.tag) else f"own:{tag}"
            figures[name, context.start, context.end].setdefault(context.members, float(text))
    if "EntityCentralIndexKey" not in texts or not any(tag == "Assets" for tag, _, _ in figures):
        raise BadDocument("it is XBRL, but has no CIK or no balance sheet")
    filing = Filing("", date.max, texts.get("DocumentType", ""), currency)
    for (tag, start, end), by_members in figures.items():
        if tag == COVER_COUNT:
            filing.cover_counts.add((end, _all_classes(by_members, figures)))
        elif (total := _total(tag, by_members)) is not None:
            (filing.durations[start, end] if start else filing.instants[end])[tag] = total
    instance = Instance(
        cik_of(texts["EntityCentralIndexKey"]),
        texts.get("EntityRegistrantName"),
        filing,
    )
    for day in sorted(filing.instants):
        instance.own_tags |= _in_standard_terms(filing.instants[day])
    return instance


def _currency(root: Element, units: dict[str | None, str]) -> str:
    of_assets = Counter(units.get(fact.get("unitRef"), "") for fact in root if _name(fact.tag) == "Assets")
    if not is_currency(currency := own_currency(of_assets or Counter([USD]))):
        raise BadDocument("its total assets are in no currency")
    return currency


def _is_debt(own_tag: str) -> bool:
    words = set(re.findall("[A-Z][a-z]*", own_tag))
    return bool(words & _DEBT_WORDS) and words <= _DEBT_WORDS | _QUALIFIERS


def _total(tag: str, by_members: dict[Members, float]) -> float | None:
    """The figure for the whole firm. Debt that is given only by segment is the sum of the segments."""
    if frozenset() in by_members:
        return by_members[frozenset()]
    if not (tag in debt_tags.TAGS or tag.startswith("own:")):
        return None
    on_one_axis = {min(members): value for members, value in by_members.items() if len(members) == 1}
    for axis in _SEGMENT_AXES:
        parts = {member: value for (each, member), value in on_one_axis.items() if each == axis}
        is_a_segment = [not _PART_OF_THE_GROUP.match(member) for member in parts]
        if any(is_a_segment) and (len(parts) > 1 or axis != "ConsolidatedEntitiesAxis"):
            is_total_among_them = len(parts) > 2 and 2 * max(parts.values()) == sum(parts.values())
            return max(parts.values()) if is_total_among_them else sum(parts.values())
    return None


def _in_standard_terms(lines: dict[str, float]) -> dict[str, str]:
    """Adds the firm's own debt lines under the tags that the rules know. Returns the own tags behind each."""
    kinds: dict[str, list[Figure]] = defaultdict(list)
    for tag in [tag for tag in lines if tag.startswith("own:")]:
        is_noncurrent = re.search("Non[Cc]urrent|(Excluding|Less|NetOf)Current|AfterOneYear", tag)
        is_current = not is_noncurrent and re.search("Current|ShortTerm|WithinOneYear", tag)
        is_whole_line = re.match("own:(LongTerm)?Debt.*Lease", tag)
        if is_noncurrent:
            kind = debt_tags.WITH_LEASES if is_whole_line else debt_tags.OWN_NONCURRENT
        elif is_current:
            kind = debt_tags.WITH_LEASES_CURRENT if is_whole_line else debt_tags.OWN_CURRENT
        else:
            kind = debt_tags.OWN_UNCLASSIFIED
        kinds[kind].append(Figure(lines.pop(tag), tag))
    sums = {kind: distinct_sum(figures) for kind, figures in kinds.items() if kind not in lines}
    lines |= {kind: value_of(total) for kind, total in sums.items()}
    return {kind: total.tag for kind, total in sums.items() if total}


def _class_letter(members: Members) -> str:
    return next(
        (found[1] for _, member in members if (found := re.search("Class([A-Z])(?![a-z])", member))), ""
    )


def _each_class_once(counts: dict[Members, float]) -> dict[Members, float]:
    """Classes may be tagged on several axes. The fullest counts, and the others add only classes that it lacks."""
    by_axes: dict[frozenset[str], dict[Members, float]] = defaultdict(dict)
    for members, count in counts.items():
        by_axes[frozenset(axis for axis, _ in members)][members] = count
    kept, *others = sorted(by_axes.values(), key=lambda each: (-round(sum(each.values()), -3), -len(each)))
    for members, count in (item for other in others for item in other.items()):
        if _class_letter(members) not in ("", *map(_class_letter, kept)) and count not in kept.values():
            kept[members] = count
    return kept


def _all_classes(
    counts: dict[Members, float], figures: dict[tuple[str, date | None, date], dict[Members, float]]
) -> float:
    """In shares of the most numerous class. Another class weighs as its earnings per share do."""
    by_class = {
        members: count
        for members, count in counts.items()
        if not any("LegalEntity" in axis or _NO_COMMON_STOCK.search(member) for axis, member in members)
    }
    if frozenset() in by_class or not by_class:
        return by_class.get(frozenset(), max(counts.values()))
    by_class = _each_class_once(by_class)
    periods = sorted((end, start or end, tag) for tag, start, end in figures if tag in PER_SHARE)
    end, start, tag = periods[-1] if periods else (date.min, date.min, "")
    earnings = {
        _class_letter(members): value for members, value in figures.get((tag, start, end), {}).items()
    }
    listed = earnings.get(_class_letter(max(by_class, key=by_class.__getitem__)))
    weights = {
        members: earnings.get(_class_letter(members), 0) / listed if listed else 0 for members in by_class
    }
    return sum(
        count * (weights[members] if weights[members] > 0 else 1) for members, count in by_class.items()
    )
