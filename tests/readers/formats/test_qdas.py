import gzip

import pytest

from sqc.readers import limits
from sqc.settings.source import MOST_KEPT
from tests.readers.samples import utc
from tests.readers.trade_files import SHAFT, qdas, shafts

TIMES = [f"02.03.2026/05:00:0{n}" for n in range(3)]
ITEMS = [("8.02", "49.0"), ("8.03", "50.0"), ("8.00", "48.9")]  # a value on its limit is good
PAIRS = list(zip(ITEMS, TIMES, strict=True))
NOTATIONS = {
    "separators": qdas(*(f"{a}~0~{at}|{b}~0~{at}" for (a, b), at in PAIRS)),
    "decimal commas": qdas(*(f"{a}~~{at}|{b}|".replace(".", ",", 1) for (a, b), at in PAIRS)),
    "fields": qdas(*(f"K0001/1 {a}\nK0004/1 {at}\nK0001/2 {b}\nK0004/2 {at}" for (a, b), at in PAIRS)),
    "fields for all": qdas(*(f"K0001/1 {a}\nK0001/2 {b}\nK0004/0 {at}" for (a, b), at in PAIRS)),
    "fields with separators": qdas(*(f"K0001 {a}|{b}\nK0004 {at}|{at}" for (a, b), at in PAIRS)),
    "mixed": qdas(*(f"{a}|{b}\nK0004/0 {at}" for (a, b), at in PAIRS)),
    "one characteristic after the other": qdas(
        *(f"K0001/1 {a}\nK0004/1 {at}" for (a, _), at in PAIRS), *(f"K0001/2 {b}" for _, b in ITEMS)
    ),
    "numbered values": qdas(
        *(f"K0001/1/{n} {a}\nK0001/2/{n} {b}" for n, (a, b) in enumerate(ITEMS, 1)),
        *(f"K0004/0/{n} {at}" for n, at in enumerate(TIMES, 1)),
    ),
}
COUNTS = qdas("K0100 2\nK1001 A\nK1082 M\nK2002 burr|crack\nK2004/0 1")


@pytest.mark.parametrize("values", NOTATIONS.values(), ids=NOTATIONS)
def test_every_notation_gives_the_same_items(read, values):
    found = read(SHAFT + values)
    assert [(row.machine, row.part, row.at, row.reason) for row in found.rows] == [
        ("Lathe", "A-100", utc(f"2026-03-02 05:00:0{n}"), why)
        for n, why in enumerate([None, "bore", "length"])
    ]
    assert (found.counts, found.problems, found.warnings) == ({"Lathe": (2, 3)}, [], [])
    assert found.tolerances == {"bore": (7.98, 8.02), "length": (49, 51)}
    assert found.kept("readings") == [{"bore": float(a), "length": float(b)} for a, b in ITEMS]


def test_any_encoding_and_line_end(read):
    text = (SHAFT + shafts(8, 9)).decode().replace("Lathe", "Fräse")
    packed, unix = gzip.compress(text.encode()), text.replace("\r", "").encode("utf-8-sig")
    for content in (text.encode("cp1252") + b"\x1a", text.encode("utf-16"), packed, unix, text.rstrip()):
        assert read(content).counts == {"Fräse": (1, 2)}


@pytest.mark.parametrize(
    ("fields", "defects"),
    [
        ("K2110 1\nK2111 3", [1, 0, 1]),
        ("K2110 1\nK2111 3\nK2120 2\nK2121 1", [0, 0, 1]),  # a natural boundary is no limit
        ("K2110 1\nK2111 3\nK2121 2", [1, 0, 0]),
        ("K2110 1\nK2111 3\nK2120 0\nK2121 1", [0, 0, 1]),
        ("K2110 1\nK2111 3\nK2120 0\nK2121 0", [1, 0, 1]),
        ("K2111 3", [0, 0, 1]),
        ("K2101 2\nK2112 -1\nK2113 +1", [1, 0, 1]),
        ("K2101 0.7\nK2112 -0.2\nK2113 1.3", [0, 0, 1]),  # exactly on both limits
    ],
)
def test_limits(read, fields, defects):
    assert read(qdas("K0100 1\nK1001 A\nK2002 x", fields, 0.5, 2, 3.5)).column("defects") == defects


def test_limits_that_cannot_judge_refuse_the_file(refusal):
    for fields, why in [
        ("K2110 0\nK2111 0", "no characteristic has limits"),
        ("K2110 3\nK2111 1", "above its upper limit"),
        ("K2110 low", "is no number"),
    ]:
        assert why in refusal(qdas("K0100 1\nK1001 A\nK2002 x", fields, 2))


def test_a_value_with_an_attribute_is_not_judged(read):
    found = read(SHAFT + qdas("0~255|50~0", "9~1|0~256", "0~256|60", "8~0|junk~0", "|50"))
    assert (found.column("defects"), found.excluded, found.rejected) == ([0, 1, 0], 1, [15])
    assert 'the value "junk" of "length" is no number' in found.problems[0].message
    assert read(SHAFT + qdas("K0001/1 0\nK0002/1 255\nK0001/2 50")).counts == {"Lathe": (0, 1)}


def test_a_station_may_end_an_item_at_its_first_failure(read):
    values = qdas("K0001/1 8\nK0001/2 50", "K0001/1 9", "K0001/1 8\nK0001/2 60", "K0001/1 9")
    assert read(SHAFT + values).column("reason") == [None, "bore", "length", "bore"]


def test_the_fields_of_a_line_carry_over_until_they_are_ended(read):
    values = qdas(f"8~0~{TIMES[0]}~~#B7~2~31~4|50\nK0014/0 S1", "8|50", f"8~0~{TIMES[1]}~~#~0~0~0|50")
    content = SHAFT + qdas("K4063/4 Mill") + values
    assert [(row.machine, row.at.second, row.lot, row.serial) for row in read(content).rows] == [
        ("Mill", 0, "B7", "S1"),
        ("Mill", 0, "B7", None),
        ("Lathe", 1, None, None),
    ]
    assert read(content).kept("labels") == [{"cavity": "2"}, {"cavity": "2"}, {}]
    assert read(content, labels=["operator"]).kept("labels")[0] == {"operator": "31", "cavity": "2"}


@pytest.mark.parametrize(
    "written", ["2.3.26/17:4:8", "03/02/2026/5:04:08pm", "26-03-02/17:04:08", "2026-03-02T17:04:08Z"]
)
def test_the_marks_of_a_date_give_its_order(read, written):
    assert read(SHAFT + qdas(f"8~0~{written}|50")).column("at") == [utc("2026-03-02 17:04:08")]


def test_several_parts(read):
    head = qdas("K0100 2\nK1082/0 M\nK1001/1 A\nK2002/1 d\nK2111/1 1\nK1001/2 B\nK2002/2 d\nK2111/2 5")
    for values in (qdas("2|2", "0~256|6"), qdas("K0001/1 2\nK0001/2 2\nK0001/2 6")):
        found = read(head + values)
        assert ([(r.part, r.defects) for r in found.rows], found.excluded) == (
            [("A", 1), ("B", 0), ("B", 1)],
            0,
        )
        assert found.tolerances == {}


@pytest.mark.parametrize(
    "values",
    [
        qdas("50000~2~0~0|50000~1~0~0", "20000~0|20000~0", "2000~2|2000~1", "9000~9~0~255|9000~9~0~255"),
        qdas(
            *(
                f"K0020/1 {n}000\nK0021/1 {a}\nK0020/2 {n}000\nK0021/2 {b}"
                for n, a, b in [(50, 2, 1), (20, 0, 0)]
            ),
            "K0020/0 2000\nK0021/1 2\nK0021/2 1",
        ),
    ],
)
def test_counts_of_errors_are_lots(read, values):
    found = read(COUNTS + values)
    assert [(r.defects, r.inspected, r.reason) for r in found.rows] == [
        (3, 50, "burr"),
        (0, 20, None),
        (2, 2, "burr"),
    ]
    assert (found.kept("defect_types"), found.warnings) == ([{"burr": 2, "crack": 1}, {}, {}], [])
    assert read(COUNTS + values, per_unit=True).column("defects") == [3, 0, 3]


def test_a_measured_item_and_a_counted_lot_on_one_line_are_two_rows(read):
    head = qdas("K0100 2\nK1001 A\nK1082 M\nK2002 bore|burr\nK2004 0|1\nK2111/1 8")
    found = read(head + qdas("9|50000~2"))
    assert [(r.defects, r.inspected, r.reason) for r in found.rows] == [(1, 1, "bore"), (2, 50, "burr")]


def test_the_source_may_give_the_limits(read):
    content = qdas("K0100 1\nK1001 A\nK2002 x", 1, 3)
    assert read(content, tolerances={"x": {"upper": 2}}).column("reason") == [None, "x"]


def test_counts_that_cannot_be_are_rejected(read):
    found = read(COUNTS + qdas("50~2|50~0", "5000~6|5000~0", "5000~|5000~0", "5000~1|5000~0"))
    assert (found.rejected, found.counts) == ([6, 7, 8], {"M": (1, 5)})
    assert "not a whole number times 1,000" in found.problems[0].message


def test_an_error_log_and_its_error_types_count_once(read):
    head = qdas("K0100 3\nK1001 A\nK1082 M\nK2002 housing|cracks|holes\nK2004 6|5|5")
    (row,) = read(head + qdas("20000~3~0~0|20000~1~0~0|20000~2~0~0")).rows
    assert (row.defects, row.inspected, row.reason) == (3, 20, "holes")


def test_a_check_of_one_piece_belongs_to_its_item(read):
    head = qdas("K0100 2\nK1001 A\nK1082 M\nK2002 bore|thread\nK2004 0|1\nK2111/1 8")
    found = read(head + qdas("7|1000~0", "7|1000~2", "9|1000~1"))
    assert (found.counts, found.column("reason")) == ({"M": (2, 3)}, [None, "thread", "bore"])


def test_more_characteristics_than_a_table_has_columns_are_all_judged(read):
    count = limits.COLUMNS + 1
    head = qdas(f"K0100 {count}\nK1001 A\nK2111/0 5", *(f"K2002/{n} c{n}" for n in range(1, count + 1)))
    content = head + qdas("1|" * (count - 1) + "1", "1|" * (count - 1) + "6")
    assert read(content).column("reason") == [None, f"c{count}"]
    assert len(read(content).kept("readings")[0]) == MOST_KEPT["readings"]


def test_settings_still_apply_and_a_part_stands_for_an_unnamed_machine(read):
    content = SHAFT.replace(b"K1082/1 Lathe", b"K1002/1 Shaft") + qdas("8~0~~~~1|50", "9~0~~~~2|50")
    found = read(content)
    assert found.counts == {"A-100": (1, 2)}
    assert "Set `machine`" in found.warnings[0]
    assert (read(content, machine="M").counts, read(content, machine="M").warnings) == ({"M": (1, 2)}, [])
    assert read(content, columns={"machine": "cavity"}).counts == {"1": (0, 1), "2": (1, 1)}
    assert read(content, exclude={"cavity": ["2"]}).counts == {"A-100": (0, 1)}


@pytest.mark.parametrize("item", ["8.00~0~{}|50.00~0~{}", "K0001/1 8.00\nK0004/1 {}\nK0001/2 50.00"])
def test_a_file_cut_within_its_description_or_an_item_is_refused(refusal, item):
    first = SHAFT + qdas(item.format(*TIMES))
    whole = first + qdas(item.format(*TIMES[1:]))
    for size in [*range(7, len(SHAFT) + 1), *range(len(first) + 1, len(whole) - 2)]:
        assert "cut off" in refusal(whole[:size]), whole[:size]


@pytest.mark.parametrize(
    ("lines", "why"),
    [
        ("8|50|3", "line 12: there is a value of characteristic 3"),
        ("K0001/1/900000000 8", "which has only 0 so far"),
        ("K0001/1/0/1/2/1 8", "gauge study"),
        ("8|50\nK2111/1 9\n9|50", "line 13: K2111 changes"),
        ("8|50\nhello", 'line 13: "hello" is neither'),
    ],
)
def test_what_cannot_be_read_safely_is_refused(refusal, lines, why):
    assert why in refusal(SHAFT + qdas(lines))


def test_a_file_cut_among_the_fields_after_a_line_of_values_is_refused(read, refusal):
    whole = SHAFT + qdas(*["8|50\nK0080/1 17\nK0081/1 1"] * 2).rstrip()
    assert read(whole).counts == {"Lathe": (0, 2)}
    assert "cut off" in refusal(whole.rpartition(b"\r\n")[0])


def test_values_without_a_description_are_refused(refusal):
    assert "Put its .dfd in the same folder" in refusal(shafts(8, 8))


def test_work_is_bounded_when_short_lines_set_many_fields(refusal, monkeypatch):
    monkeypatch.setattr(limits, "OWN_VALUES", 1000)
    head = qdas("K0100 100", *(f"K2111/{n} 1" for n in range(1, 101)), "K0001/0 1")
    for line in ("K0001/0 1", "K0004/0 1", "K0004/0/9 1", "|" * 100):
        assert "may hold 1,000 values" in refusal(head + qdas(*[line] * 100))


def test_a_table_with_such_names_is_still_a_table(read):
    assert read("K1001 result\nK2001 OK\nK2002 NOK\n", columns={"machine": 1}).counts == {
        "K2001": (0, 1),
        "K2002": (1, 1),
    }


def test_the_real_files_have_their_totals(read, shared_data):
    assert read(shared_data / "testmeasures.dfq").counts == {"Teil 123.456.789": (0, 5)}
    for name in ("2604020002.dfd", "2604020002.dfx"):
        assert read(shared_data / name).counts == {"7654321": (0, 2)}
