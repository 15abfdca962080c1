"""sqc's messages as a page shows them. They are written once, for the command line."""

import re

from markupsafe import Markup, escape

from sqc.names import one_line

# Words that suit only a command or a message, and what a page says in its place.
_ON_A_PAGE = {
    r"import (it|the file) with `--replace`": r"upload \1 as a replacement",
    r"Import it with `--replace`": "Upload it as a replacement",
    r"imported with --replace": "imported as a replacement",
    r" with `sqc void(?: --id)?`": " on its import's page",
    r"--restore reads it in": "An engineer can restore it on its import's page",
    r" with `sqc restore[^`]*`": " on its import's page",
    r"`sqc imports list[^`]*`": "The page Imports",
    r"`sqc imports show[^`]*`": "Its import's page",
    r"`sqc audit list`": "The page Decisions",
    r"`sqc alerts list[^`]*`": "The page Alerts",
    r" with `sqc alerts restart[^`]*`": " on the stop's page",
    r"Give --for, such as --for 8h, or a later --until": "Give a length such as 8h, or a later time",
    r"`sqc machines resume` brings it back": "Resume it first",
    r"use `sqc machines rename` or `sqc machines retire`": "rename or retire the machine on its page",
    r", or give it with --read": "",
    r" \(on files, add --read [^)]*\)": "",
    r"Name more files, .* or widen the period\. --split and --by compare": (
        "Widen the period. A time or a label compares"
    ),
    r"Name the time column with --read .* with --by": "Compare the values of a label",
    r", or name two with --pair": "",
    r" Compare those apart, with --source or --machine\.": "",
    r", unless you give --pool": "",
    r"It may run, but its quality": "Its quality",  # a page outlasts the message, and a stop may have come
    r", The page": ", the page",
}
_CODE = re.compile(r"`([^`]+)`")


def plain(message: str) -> str:
    """A message for an attribute or a title, where no markup can stand.

    >>> plain("There is no import 9. `sqc imports list` shows their ids. Set `repeats`.")
    'There is no import 9. The page Imports shows their ids. Set repeats.'
    """
    return _CODE.sub(r"\1", _reworded(message))


def said(message: str) -> Markup:
    """A message in one line, escaped, with what stood in backticks as code.

    >>> said("Set `sheet` to <b>. Import it with `--replace`.")
    Markup('Set <code>sheet</code> to &lt;b&gt;. Upload it as a replacement.')
    """
    pieces = _CODE.split(_reworded(message))
    return Markup().join(Markup("<code>%s</code>") % p if n % 2 else escape(p) for n, p in enumerate(pieces))


def _reworded(message: str) -> str:
    message = one_line(message)
    for pattern, words in _ON_A_PAGE.items():
        message = re.sub(pattern, words, message)
    return message
