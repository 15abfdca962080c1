"""The base of every record that is stored or printed as JSON."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """An immutable model. Pydantic builds its validator on first use, so that commands start quickly."""

    model_config = ConfigDict(frozen=True, defer_build=True)
