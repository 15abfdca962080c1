"""The Q-DAS ASCII transfer format (AQDEF): a .dfq, or a .dfd that describes the values in a .dfx."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from sqc.readers.formats import InputFile
from sqc.readers.formats.qdas import pairs
from sqc.readers.streams import Text
from sqc.readers.table import Table

# A table's rows can begin with names such as K1001 too, so a key that is typical of Q-DAS must follow.
_START = re.compile(r"\s*K\d{4}[/ ]")
_TYPICAL = re.compile(
    r"^ ?K(?:0100 +\d+ *$|0001 +[-+.,\dEe]+ *$|9999 sqc|[0-2]\d{3}/\d+ )|[\x0f\x14]", re.MULTILINE
)
_VALUES = re.compile(r"\s*[-+.,\dEe ]{0,40}[\x0f\x14][-+.,\d\x0f\x14 ]")


def read_tables(file: InputFile) -> list[Table] | None:
    text, start = file.text, file.first_text
    if pairs.is_half(file.path):
        path = Path(file.cleanup.enter_context(TemporaryDirectory(prefix="sqc-"))) / "joined"
        first = pairs.with_values([file.path])[0]
        pairs.join(path, pairs.description_of(first), first if pairs.is_values(first) else None)
        text = Text(path, file.source.encoding)
    elif not ((_START.match(start) and _TYPICAL.search(start)) or _VALUES.match(start)):
        return None
    from sqc.readers.formats.qdas.fields import parse
    from sqc.readers.formats.qdas.items import columns_of

    return [columns_of(parse(text), file.source).table(file.source)]
