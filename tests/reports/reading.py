"""Reports as their readers get them."""

import csv
import io
import json
from html.parser import HTMLParser

from sqc.service.audit import report


def written(plant, format, **scope):
    out = io.BytesIO()
    report.write(plant.app, out, format, **scope)
    return out.getvalue().decode()


def as_json(plant, **scope):
    return json.loads(written(plant, "json", **scope))


def as_rows(plant, **scope):
    return list(csv.DictReader(io.StringIO(written(plant, "csv", **scope), newline="")))


class Page(HTMLParser):
    """The words of an HTML report, whole and by section, and the names of its tags and attributes."""

    def __init__(self, plant, **scope):
        super().__init__()
        self.tags, self.attributes, self._pieces, self._section = [], set(), {}, "top"
        self.feed(written(plant, "html", **scope))
        self.sections = {name: " ".join(" ".join(text).split()) for name, text in self._pieces.items()}
        self.text = " ".join(self.sections.values())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(dict(attributes))
        if tag == "h2":
            self._section = dict(attributes)["id"]

    def handle_data(self, data):
        self._pieces.setdefault(self._section, []).append(data)
