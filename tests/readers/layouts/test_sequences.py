import pytest


def sequences(found):
    results = {}
    for row in found.rows:
        results[row.machine] = results.get(row.machine, "") + str(row.defects)
    return results


@pytest.mark.parametrize(
    "content",
    [
        "M1: 0 0 1 0\nM2: 1 0 0 0 1\n",
        "M1,0,0,1,0,\nM2,1,0,0,0,1\n",
        "M1 0 0 1 0\nM2 1 0 0 0 1\n",
        "M1 0010\nM2 10001\n",
        "machine,sequence\nM1,0010\nM2,10001\n",
        "machine,results\nM1,0010\nM2,10001\n",
        "machine,result\nM1,0 0 1 0\nM2,1 0 0 0 1\n",
        "M1: 0 0 1 0\nM2: 1 0 0 0 1\nTotal: 1 0 1 0 1\n",
        "machine,1,2,3,4,5,Total\nM1,0,0,1,0,,1\nM2,1,0,0,0,1,2\n",
        "item,M1,M2\n1,0,1\n2,0,0\n3,1,0\n4,0,0\n5,,1\nTotal,1,2\n",
        "item,M1,M2,Sum\n1,0,1,1\n2,0,0,0\n3,1,0,1\n4,0,0,0\n5,,1,1\n",
        "machine;1;2;3;4;5\nM1;0;0;1;0\nM2;1;0;0;0;1\n",
        "Bolts, day 2\n\nM1 = (0, 0, 1, 0)\nM2 = (1, 0, 0, 0, 1)\n",
        "M1:\n00\n10\nM2: 100 01\n",
        "M1,M2\n0,1\n0,0\n1,0\n0,0\n,1\n",
        "Bolts\nitem\tM1\tM2\n1\t0\t1\n2\t0\t0\n3\t1\t0\n4\t0\t0\n5\t\t1\n",
    ],
)
def test_sequences_are_recognised_as_papers_write_them(read, refusal, content):
    found = read(content, defective_values=1)
    assert (sequences(found), found.problems) == ({"M1": "0010", "M2": "10001"}, [])
    assert "`defective_values`" in refusal(content)


@pytest.mark.parametrize("content", ["0 0 1 0", "0,0,1,0\n", "0010\n", "0\n0\n1\n0\n"])
def test_a_bare_sequence_is_one_machines(read, content):
    assert sequences(read(content, defective_values=1)) == {"shift": "0010"}


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Press 1 0 0 1\nPress 2 1 0 0\n", ["Press 1", "Press 2"]),
        ("1: 0 0 1\n2: 1 0 0\n", ["1", "2"]),
        ("1,0,0,1\n2,1,0,0\n", ["1", "2"]),
        ("1,2\n0,1\n0,0\n1,0\n", ["1", "2"]),
        ("10: 001\n11: 100\n", ["10", "11"]),
        ("10,11\n0,1\n0,0\n1,0\n", ["10", "11"]),
        ("10 0 0 1\n11 1 0 0\n", ["10", "11"]),
    ],
)
def test_a_number_in_a_name_is_not_a_result(read, content, names):
    assert sequences(read(content, defective_values=1)) == dict(zip(names, ["001", "100"], strict=True))


def test_words_need_no_setting_and_a_gap_or_stray_value_is_rejected(read):
    found = read("A,OK,NOK,,OK,OK,OK,?,OK\n")
    assert (sequences(found), found.rejected) == ({"A": "010000"}, [1, 1])
    assert read("A,B\nOK,OK\n,OK\nNOK,OK\n").rejected == [3]


def test_a_column_of_times_beside_the_machines_is_read(read):
    found = read("time,A,B\n2026-03-20 06:00,OK,NOK\n2026-03-20 07:00,OK,OK\n")
    assert [(row.machine, row.at.hour) for row in found.rows] == [("A", 6), ("B", 6), ("A", 7), ("B", 7)]


def test_a_sequence_may_be_longer_than_a_table_may_be_wide(read):
    assert read("M1," + "0,0,0,1," * 2000, defective_values=1).counts == {"M1": (2000, 8000)}


@pytest.mark.parametrize(
    "content",
    [
        "M1,100,1\nM2,100,0\n",
        "M1,1,0\nM2,1,1\n",
        "1000,1\n1000,0\n",
        "machine,a,b,c\nM1,0,0,1\nM1,1,0,0\n",
        "machine,x\nM1,0\nM2,1\n",
    ],
)
def test_a_table_is_not_taken_for_sequences(refusal, content):
    assert "`columns." in refusal(content, defective_values=1)


def test_several_bare_lines_are_ambiguous(read, refusal):
    assert "`machine`" in refusal("0 0 1\n1 0 0\n", defective_values=1)
    assert sequences(read("0 0 1\n1 0 0\n", defective_values=1, machine="A")) == {"A": "001100"}


def test_the_layout_setting_overrides_recognition(read, refusal):
    assert sequences(read("M1,1,0\n", defective_values=1, layout="sequences")) == {"M1": "10"}
    assert "`columns.result`" in refusal("M1: 0 0 1 0\n", defective_values=1, layout="rows")
    assert "no sequences" in refusal("hello\n", layout="sequences")
