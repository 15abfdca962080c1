"""A period as a form has it: a date and perhaps a time of day for each end. `parts.period` is the form."""

import re
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query

from sqc.errors import UsageError


@dataclass
class TypedPeriod:
    """`from` and `to` may also hold a whole time, or a duration, as a link or a program gives them."""

    first_day: Annotated[str, Query(alias="from")] = ""
    first_time: Annotated[str, Query(alias="from_time")] = ""
    last_day: Annotated[str, Query(alias="to")] = ""
    last_time: Annotated[str, Query(alias="to_time")] = ""

    @property
    def ends(self) -> tuple[str, str]:
        """For `App.period`. A last time of day with no date is on the first day."""
        last_day = self.last_day or (self.first_day if self.last_time else "")
        if (self.first_time and not self.first_day) or (self.last_time and not last_day):
            raise UsageError("A time of day needs its date. Choose the date too.")
        return f"{self.first_day} {self.first_time}".strip(), f"{last_day} {self.last_time}".strip()

    @property
    def fields(self) -> list[tuple[str, str, str, str]]:
        """Each end's name, the type of its first input, and the values of both inputs."""
        return [
            _fields("from", self.first_day, self.first_time),
            _fields("to", self.last_day, self.last_time),
        ]


def _fields(name: str, day: str, time: str) -> tuple[str, str, str, str]:
    if found := re.fullmatch(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d))?|", day):
        return name, "date", found[1] or "", found[2] or time
    return name, "text", day, time  # a date input would drop it


Period = Annotated[TypedPeriod, Depends()]
