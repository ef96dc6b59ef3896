"""`credit inspect --write-hints`: adds the lines that a file needs to the settings, for the user to complete."""

from collections.abc import Iterable
from typing import Any

import tomlkit

from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.settings.hints import UNANSWERED
from credit_dagster.sources.extracts.advice import Key, possible_answers


def write_hints(home: Home, path: str, keys: Iterable[Key]) -> int:
    """Returns how many lines were added. What the settings already hold, comments included, stays as it is."""
    file, added = home.settings_file, 0
    document = tomlkit.parse(file.read_text(encoding="utf-8-sig") if file.exists() else "")
    for key in keys:
        table: Any = document
        for name in ("files", path, *key[:-1]):
            if name not in table:
                table[name] = tomlkit.table(is_super_table=table is document or name == "tabs")
            table = table[name]
        if key[-1] not in table:
            table[key[-1]] = tomlkit.string(UNANSWERED).comment(possible_answers(key))
            added += 1
    text = tomlkit.dumps(document)
    try:
        is_sound = tomlkit.parse(text).unwrap() == document.unwrap()
    except tomlkit.exceptions.TOMLKitError:
        is_sound = False
    if not is_sound:
        raise CreditError(
            f"{file}: its hints are written in a form that cannot be added to. Add the lines by hand."
        )
    if added:
        write_atomically(file, text)
    return added
