"""Keeps text from files and people from acting as a mention, a link or formatting in a chat."""

import re

_BREAK = "\u200b"  # a space of no width
_TRIGGERS = re.compile(
    r"""
      (?<![a-z0-9])@(?=\S)                              # @name, but not a mail address
    | @(?=everyone|here|channel|all\b|room\b|[*_])      # these work in the middle of a word too
    | <(?=[!@\#]|at[\s>]|users/|[a-z][\w+.-]{0,30}:)    # <!channel>, <@U1>, <at>name</at>, <http://…|label>
    | \](?=[(\[:])                                      # [label](address), and links by reference
    """,
    re.VERBOSE | re.IGNORECASE,
)
_SCHEME_IN_BRACKETS = re.compile(f"(<{_BREAK}[a-z][\\w+.-]*)(?=:)", re.IGNORECASE)
_MARKDOWN = re.compile(r"[\\`*_~|\[\]<>#$&]|^[-+=]", re.MULTILINE)


def defuse(text: str, *, mail_addresses: bool = False) -> str:
    """Break up mentions and labelled links with a character that cannot be seen.

    Apprise takes half of a mail address for a mention, so `mail_addresses` breaks those up too.
    """
    text = _SCHEME_IN_BRACKETS.sub(rf"\1{_BREAK}", _TRIGGERS.sub(rf"\g<0>{_BREAK}", text))
    return re.sub(r"@(?=\w)", f"@{_BREAK}", text) if mail_addresses else text


def escape(text: str) -> str:
    """Make Markdown show the text as it is."""
    return _MARKDOWN.sub(r"\\\g<0>", text)


def fence(text: str) -> str:
    """Show the text as it is where Markdown has no backslash: in a code block that the text cannot end."""
    ticks = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{ticks}text\n{text}\n{ticks}"
