"""Names and other text that come from a file or a person."""

import difflib
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_UNSEEN = {"Cc", "Zl", "Zp", "Cs"}
_DIRECTION_MARKS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


@lru_cache(1 << 14)
def name_key(name: str) -> str:
    """What two spellings of one machine or part have in common.

    >>> name_key(" Press  7") == name_key("PRESS 7")
    True
    """
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def one_line(text: str) -> str:
    """Make text from a file or a person safe in a line: no breaks, escapes or changes of direction."""
    shown = (" " if unicodedata.category(c) in _UNSEEN or c in _DIRECTION_MARKS else c for c in text)
    return " ".join("".join(shown).split())


def nearest(word: str, known: Iterable[str]) -> str:
    """Suggest the known word that was probably meant, or list the choices.

    >>> nearest("standrad", ["standard", "window"])
    'Did you mean "standard"?'
    """
    choices = {choice.casefold(): choice for choice in known}
    if close := difflib.get_close_matches(word.casefold(), choices, n=1):
        return f'Did you mean "{choices[close[0]]}"?'
    return f"Known: {', '.join(list(choices.values())[:30])}." if choices else "There are none."
