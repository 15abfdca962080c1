import pytest

from sqc import registry
from sqc.settings.source import Source
from tests.readers.samples import xlsx

LIMITS = {"bore": {"lower": 7.98, "upper": 8.02}, "force": {"lower": 5}}


def test_a_value_outside_fails_the_item_and_one_on_the_limit_does_not(read):
    rows = "M1,7.98,5\nM1,8.02,99\nM1,8.021,5\nM1,8,4.9\nM1,7,1\nM1,,6\nM1,8,x\n,,\nmachine,bore,force\n"
    found = read("machine,bore,force\n" + rows, tolerances=LIMITS)
    assert found.column("defects") == [0, 0, 1, 1, 1]
    assert found.column("reason") == [None, None, "bore", "force", "bore"]
    assert found.kept("defect_types") == [{}, {}, {}, {}, {"bore": 1, "force": 1}]
    assert found.kept("readings")[2] == {"bore": 8.021, "force": 5}
    assert found.tolerances == {"bore": (7.98, 8.02), "force": (5, None)}
    assert found.rejected == [7, 8]
    assert '"bore" is blank' in found.problems[0].message and '"force" is "x"' in found.problems[1].message


def test_beside_a_result_a_blank_is_no_reading_and_either_can_fail_the_item(read):
    rows = "pass,,5,\nfail,8,5,\npass,9,5,\nfail,9,5,chipped\nfail,OVER,5,\npass,OVER,5,\n"
    found = read("result,bore,force,reason\n" + rows, tolerances=LIMITS)
    assert (found.column("defects"), found.rejected) == ([0, 1, 1, 1, 1], [7])
    assert found.column("reason") == [None, None, "bore", "chipped", None]
    assert found.kept("defect_types")[3] == {"bore": 1}
    assert 'line 4: the result is good, but "bore" is out of tolerance' in found.warnings[0]


def test_a_lot_keeps_its_counts_and_a_value_outside_gives_a_warning(read):
    found = read("inspected,defects,bore,force\n9,1,8,5\n7,0,8.1,\n9,2,8,x\n", tolerances=LIMITS)
    assert (found.counts, found.rejected) == ({"shift": (3, 25)}, [])
    assert found.kept("readings") == [{"bore": 8, "force": 5}, {"bore": 8.1}, {"bore": 8}]
    assert found.tolerances == {"bore": (7.98, 8.02), "force": (5, None)}
    outside, unusable = found.warnings
    assert 'line 3: "bore" is out of tolerance' in outside and 'line 4: "force"' in unusable


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("result", ["leak", 2, ["leak", 3]])
def test_the_columns_of_results_are_written_as_they_were_given(result):
    assert Source(columns={"result": result}).model_dump(mode="json")["columns"]["result"] == result


def test_any_of_several_results_fails_the_item(read):
    rows = "OK,OK\nNOK,OK\nOK,NOK\nNOK,NOK\nNOK,\nOK,\n"
    found = read("leak,vision\n" + rows, columns={"result": ["leak", "vision"]})
    assert found.column("defects") == [0, 1, 1, 1, 1]
    assert found.column("reason") == [None, "leak", "vision", "leak", "leak"]
    assert found.kept("defect_types")[3] == {"leak": 1, "vision": 1}
    assert found.rejected == [7] and found.problems[0].message.startswith('in "vision", the result is blank')


def test_several_results_of_ones_and_zeros_need_their_meaning(refusal):
    assert "could mean good or defective" in refusal("a,b\n0,1\n0,0\n", columns={"result": ["a", "b"]})


@pytest.mark.parametrize(
    "limits",
    [
        [["LSL", 8.1, None], ["USL", 8.3, None]],
        [["Upper Limit ---->", 8.3, "NA"], ["Lower Limit ---->", 8.1, "NA"], ["Units", "mm", "s"]],
        [["Nominal", 8.1, 3], ["+Tol", 0.2, 0], ["-Tol", 0, 0]],
        [["Unit", "mm", "s"], ["Sollwert", 8.2, None], ["Toleranz", 0.1, None]],
        [["Min", 8.1, 0], ["Max", 8.3, 0]],
    ],
)
@pytest.mark.parametrize("workbook", [False, True])
def test_limits_in_rows_under_the_header_judge_the_items(read, limits, workbook):
    rows = [
        ["serial", "bore", "cycle"],
        *limits,
        ["A", 8.1, 7],
        ["B", 8.3, 7],
        ["C", 8.31, 7],
        ["D", 8.09, 7],
    ]
    text = "".join(";".join("" if c is None else str(c) for c in row) + "\n" for row in rows)
    found = read(xlsx(data=rows) if workbook else text)
    assert (found.column("defects"), found.rejected) == ([0, 0, 1, 1], [])
    assert found.tolerances == {"bore": (8.1, 8.3)}


def test_the_settings_limits_outrank_the_files(read):
    found = read("sn,bore\nLSL,1\nUSL,2\nA,3\n", tolerances={"bore": {"upper": 4}})
    assert found.column("defects") == [0]


def test_the_overall_result_outranks_those_of_single_tests(read):
    assert read("Result,Overall Result\npass,fail\n").column("defects") == [1]


def test_a_machine_named_max_is_no_row_of_limits(read):
    assert read("machine,result,p\nMax,fail,1\nMin,pass,2\n").counts == {"Max": (1, 1), "Min": (0, 1)}


@pytest.mark.parametrize(
    "header", ["sn,bore,bore min,bore max", "sn,Bore,LSL_Bore,USL_Bore", "sn,value,lower limit,upper limit"]
)
def test_limits_in_columns_judge_each_item(read, header):
    found = read(f"{header}\nA,2,1,3\nB,4,1,3\nC,4,2,5\nD,4,,\nE,4,5,1\n")
    assert (found.column("defects"), found.rejected) == ([0, 1, 0], [5, 6])


def test_the_settings_can_name_the_columns_of_limits(read):
    found = read(
        "result,d,from\npass,2,1\npass,2,3\npass,9,1\n", tolerances={"d": {"lower": "from", "upper": 8}}
    )
    assert found.column("defects") == [0, 1, 1]


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("nominal,uppertol,lowertol", "0.1,0.2,-0.05"),
        ("Nominal,+Tol,-Tol", "0.1,0.2,0.05"),
        ("nominal,upper tol,lower tol", "0.1,0.3,0.05"),
        ("target,tolerance,unit", "0.175,0.125,mm"),
    ],
)
def test_a_nominal_value_and_its_tolerances_make_exact_limits(read, names, cells):
    found = read(f"actual,{names}\n" + "".join(f"{v},{cells}\n" for v in (0.049, 0.05, 0.3, 0.301)))
    assert found.column("defects") == [1, 0, 0, 1]


def test_a_row_for_each_feature_is_not_counted_as_an_item_in_silence(read, refusal):
    content = "serial,feature,value,lsl,usl\nA,bore,2,1,3\nA,width,4,1,3\nB,bore,2,1,3\nB,width,2,1,3\n"
    assert refusal(content).endswith('layout = "steps"')
    assert read(content, layout="steps").column("defects") == [1, 0]
    assert read(content, layout="rows").column("defects") == [0, 1, 0, 0]


def test_rows_of_notes_may_stand_among_the_limits(read):
    rows = "Display Name,,Vdd\nPriority,,0\nUpper Limit,,2\nLower Limit,,1\nA,,1\nB,PASS,1.5\nC,FAIL,3\n"
    found = read("sn,result,v\n" + rows)
    assert (found.column("reason"), found.rejected) == ([None, "v"], [6])


@pytest.mark.parametrize(("name", "cell"), [("Funktion", "NOK"), ("Inspected", "500")])
def test_limits_do_not_silently_outrank_a_column_of_results_or_lots(read, refusal, name, cell):
    content = f"{name},bore,bore min,bore max\n{cell},2,1,3\n"
    assert f'limits alone, but column "{name}"' in refusal(content)
    assert f'"{name}"' in read(content, tolerances={"bore": {"upper": 3}}).warnings[0]
    assert read(content, ignore=[name]).counts == {"shift": (0, 1)}


def test_a_step_out_of_tolerance_has_no_reason_that_would_hide_its_check(read, monkeypatch):
    monkeypatch.setitem(registry.LAYOUTS, "steps", registry.LAYOUTS["rows"])
    found = read("actual,lsl,usl\n2,1,3\n4,1,3\n4,,\n", layout="steps")
    assert (found.column("defects"), found.column("reason")) == ([0, 1, 0], [None] * 3)


@pytest.mark.parametrize("content", ["machine,result,bore\nM1,OK,8\nTotal,,16\n", "sn,bore\nA,8\nTotal,16\n"])
def test_a_totals_row_is_no_item_out_of_tolerance(read, content):
    found = read(content, tolerances={"bore": {"upper": 9}})
    assert (found.column("defects"), found.rejected) == ([0], [])
