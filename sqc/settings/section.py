"""What every section of the settings is made of."""

from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
)

from sqc.names import nearest, one_line
from sqc.settings.values import (
    Word,
)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True, defer_build=True
    )


def checked_name(value: str) -> str:
    if not value.strip() or one_line(value) != " ".join(value.split()) or min(value.strip()) < " ":
        raise ValueError("this is empty or holds a control character. Write a name on one line")
    return value.strip()


Name = Annotated[Word, AfterValidator(checked_name)]


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = nearest(name, available_timezones())
        hint = hint if hint.startswith("Did") else 'Write one such as "Europe/Berlin"'
        raise ValueError(f'"{name}" is not a time zone. {hint}') from None
    return name
