import pytest

from sqc.store.selections import finished_parts


@pytest.fixture
def few_listed(monkeypatch):
    monkeypatch.setattr(finished_parts, "most_listed", lambda machines: 2)
