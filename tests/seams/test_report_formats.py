from sqc import registry


def test_a_new_report_format_is_one_module_and_one_line(sqlite_plant, monkeypatch):
    monkeypatch.setitem(registry.REPORT_FORMATS, "txt", "tests.seams.toy_report:as_lines")
    for results in ([0] * 10, [1] * 10):
        sqlite_plant.make("M1", results)
        sqlite_plant.evaluate()

    sqlite_plant.sqc("audit", "report", "--out", out := sqlite_plant.folder / "report.txt")
    assert out.read_text() == "1 ok\n2 stop\n"
