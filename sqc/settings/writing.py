"""Values as they are written in sqc.toml."""

import json
import re
from decimal import Decimal

from sqc.model.rates import PerUnit


def toml(value: object) -> str:
    r"""Write text, numbers, lists and tables on one line.

    >>> print(toml({"a.b": ['say "x"\n', 2], "c": False}))
    { "a.b" = ["say \"x\"\n", 2], c = false }
    """
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key(name)} = {toml(inner)}" for name, inner in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    return "".join(c if c.isprintable() else _escaped(c) for c in json.dumps(value, ensure_ascii=False))


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml(name)


def rate(value: float) -> str:
    """A rate that reads back as the same number.

    >>> rate(0.038), rate(0.00025), rate(0.3), rate(0), rate(PerUnit(20))
    ('3.8%', '250 ppm', '30%', '0%', '20 per unit')
    """
    if isinstance(value, PerUnit):
        return f"{Decimal(repr(value)).normalize():f} per unit"
    scale, unit = (10**6, " ppm") if 0 < value < 0.001 else (100, "%")
    return f"{(Decimal(repr(value)) * scale).normalize():f}{unit}"


def _escaped(character: str) -> str:
    # TOML has no surrogates, which stand for the bytes of a file name that is not UTF-8.
    code = 0xFFFD if 0xD800 <= ord(character) <= 0xDFFF else ord(character)
    return f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"
