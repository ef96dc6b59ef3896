"""What an xlsx holds that its parser does not give: its extent before it is parsed, and its cells with errors."""

import re
import zipfile
from collections.abc import Callable
from xml.etree import ElementTree

_CELL = re.compile(rb'\sr=["\']([A-Z]{1,3})([0-9]{1,9})["\']')
_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c(\s[^>]*?\bt="e"[^>]*)(?<!/)>.{0,9000}?<(?:\w+:)?v>([^<]{1,40})<', re.DOTALL
)
Errors = dict[tuple[int, int], str]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def error_cells(archive: zipfile.ZipFile, check_cells: Callable[[int], None]) -> dict[str, Errors]:
    """By tab. On the way, the grid is measured: one far-off cell would make the parser fill all of it."""
    found: dict[str, Errors] = {}
    total = 0
    for name in (name for name in archive.namelist() if "worksheets/" in name):
        height, width, tail = 0, 0, b""
        with archive.open(name) as member:
            while block := member.read(2**22):
                block, tail = tail + block, block[-10_000:]
                if cells := _CELL.findall(block):
                    width = max(width, *map(_column_number, {letters for letters, _ in cells}))
                    height = max(height, *map(int, {row for _, row in cells}))
                    check_cells(total + height * width)
                for attributes, error in _ERROR_CELL.findall(block) if b't="e"' in block else ():
                    if place := _CELL.search(attributes):
                        at = int(place[2]) - 1, _column_number(place[1]) - 1
                        found.setdefault(name.rsplit("/", 1)[-1], {})[at] = error.decode(errors="replace")
        total += height * width
    return {tab: found[part] for tab, part in _parts(archive).items() if part in found} if found else {}


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file that holds each tab."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "").rsplit("/", 1)[-1] for link in links}
    tabs = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    return {
        tab.get("name", ""): targets.get(link, "")
        for tab in tabs
        for attribute, link in tab.items()
        if attribute.endswith("}id")
    }
