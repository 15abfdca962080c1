from contextlib import closing

import pytest

from sqc.errors import SqcError
from sqc.store import Database


def test_asking_whether_a_database_is_absent_does_not_create_it(tmp_path):
    with closing(Database("sqlite:///sqc.db", tmp_path)) as db:
        assert db.is_absent
        assert list(tmp_path.iterdir()) == []
        with db.read():
            assert not db.is_absent


def test_sqlite_takes_one_service_and_postgresql_several(sqlite_plant, postgres_url, tmp_path):
    one = sqlite_plant.app.db
    with one.serving(), pytest.raises(SqcError, match="takes one service"), one.serving():
        pass
    with closing(Database(postgres_url, tmp_path)) as several, several.serving(), several.serving():
        assert not several.is_absent
