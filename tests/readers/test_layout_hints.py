import random
import tomllib
from zoneinfo import ZoneInfo

import pytest

from sqc import readers
from sqc.errors import InputError
from sqc.settings.source import Source
from tests.readers.layouts.samples import COUNTERS, FILES, REASONS, STEPS, at, readings, steps, text
from tests.readers.samples import NOW, xlsx

UNITS = steps(range(4), {(1, "amps")})


def lots(header, reasons, seconds=0, sizes=(100, 100, 100)):
    """Three lots, with 2 defects for each of some reasons."""
    rows = [
        (at(60 * n, seconds * k), "T1", f"L{n}", size, reason, 2)
        for n, size in enumerate(sizes)
        for k, reason in enumerate(reasons)
    ]
    return text(f"time,machine,lot,inspected,{header},scrap", rows)


def days(sizes, defects):
    rows = enumerate(zip(sizes, defects, strict=True), 1)
    return text("date,machine,inspected,defects", [(f"2026-02-{n:02}", "T1", *row) for n, row in rows])


LOOKALIKES = {
    "reasons called problems": (lots("Problem", "ab"), {"T1": (12, 300)}),
    "reasons told by their values": (lots("Finding", ["crack", "blur"]), {"T1": (12, 300)}),
    "reasons in French": (lots("Type de défaut", "ab"), {"T1": (12, 300)}),
    "reasons as numbers": (lots("ScrapReasonId", [10, 20]), {"T1": (12, 300)}),
    "reasons typed one by one": (lots("reason", "ab", seconds=9), {"T1": (12, 300)}),
    "three high readings": (
        text(COUNTERS, readings((50_000, 700), (50_480, 710), (51_000, 712))),
        {"P1": (12, 1000)},
    ),
    "numbered steps": (
        text("time,machine,serial,seq,result", steps(range(4), {(1, 2)}, checks=(1, 2, 3))),
        {"T1": (1, 4)},
    ),
    "steps in Chinese": (text("时间,机台,序列号,测试项目,结果", UNITS), {"T1": (1, 4)}),
    "steps of an item that its file names": (
        "machine,test,result\nT1,leak,PASS\nT1,volts,FAIL\nT1,amps,PASS\n",
        {"T1": (1, 1)},
    ),
    "a record with an overall length": ("Station: A\nSN: 1\nOverall: 12.5\nResult: NG\n", {"A": (1, 1)}),
    **{layout: (content, counts) for layout, (content, _, counts) in FILES.items()},
    "steps with an odd name": (text("time,machine,serial,what,result", UNITS), {"T1": (1, 4)}),
    "serials with an odd name": (text("time,machine,label,step,result", UNITS), {"T1": (1, 4)}),
    "steps of one item": (text(STEPS, steps([1], {(1, "amps")})), {"T1": (1, 1)}),
    "steps in a workbook": (xlsx(Log=[STEPS.split(","), *UNITS]), {"T1": (1, 4)}),
    "reasons with an odd name": (FILES["reasons"][0].replace("reason", "Defect Name"), {"T1": (12, 300)}),
    "few counters": (text(COUNTERS, readings((100, 1), (200, 2), (300, 4))), {"P1": (3, 200)}),
    "counters with no defects": (
        text(COUNTERS, readings(*((100 * n, 0) for n in range(1, 8)))),
        {"P1": (0, 600)},
    ),
    "counters with resets": (
        text(COUNTERS, readings(*[(100 * n, n) for n in range(1, 5)] * 4)),
        {"P1": (15, 1500)},
    ),
    "counters newest first": (
        text(COUNTERS, readings(*((90 + n, n) for n in range(9)))[::-1]),
        {"P1": (8, 8)},
    ),
    "counters by name": (
        text("time,machine,Part Counter,Reject Counter", readings((50, 1), (90, 2))),
        {"P1": (1, 40)},
    ),
    "tags with a quality": (
        FILES["tags"][0].replace("\n", ",Good\n").replace("e,Good", "e,Quality"),
        {"C1": (2, 100)},
    ),
    "steps with no usual name": (text("time,machine,code,what,result", UNITS), {"T1": (1, 4)}),
    "reasons by shift": (
        text(
            "date,line,shift,produced,defect,qty",
            [(f"2026-03-0{d}", "L", s, 200, f"{s}{r}", 2) for d in "12" for s in "AB" for r in "xy"],
        ),
        {"L": (16, 800)},
    ),
    "reasons by order": ("order,produced,reason,scrap\nA,50,x,1\nA,50,y,1\nB,60,x,1\n", {"shift": (3, 110)}),
    "counters from 0": (text(COUNTERS, readings((0, 0), (100, 1), (200, 2))), {"P1": (2, 200)}),
    "counters of 32 bits": (text(COUNTERS, readings((4 * 10**9, 7), (4 * 10**9 + 50, 8))), {"P1": (1, 50)}),
    "a type of booking": (
        "machine,good,scrap,type\nW,98,2,new\nW,6,4,new\nW,6,4,Reversal\n",
        {"W": (2, 100)},
    ),
    "a record of a lot": ("Machine: A\nInspected: 100\nDefects: 3\n", {"A": (3, 100)}),
    "a record of checks": ("Station=A\nSerial=1\nBore=OK\nWidth=NG\n", {"A": (1, 1)}),
    "a record above its steps": (
        f"Station,A\nSerial,1\nResult,FAIL\n\nDate,Test,Result\n{at()},V,PASS\n{at()},I,FAIL\n",
        {"A": (1, 1)},
    ),
    "late scrap": ("machine,inspected,scrap\nM1,100,0\nM1,0,12\n", {"M1": (12, 100)}),
    "negative bookings": ("machine,inspected,scrap\nM1,100,1\nM1,50,9\nM1,-50,-9\n", {"M1": (1, 100)}),
}


def advice(read, content, **settings):
    """The settings that a refusal or a warning says to add, if any."""
    try:
        said = read(content, **settings).warnings
    except InputError as refusal:
        said = [str(refusal)]
    lines = [message.partition("--read:")[2] for message in said]
    return tomllib.loads("\n".join(lines))


@pytest.mark.parametrize("kind", LOOKALIKES)
def test_the_lines_to_paste_give_the_right_totals(read, kind):
    content, counts = LOOKALIKES[kind]
    settings = advice(read, content)
    assert "layout" in settings
    found = read(content, **settings)
    assert (found.counts, found.problems, found.warnings) == (counts, [], [])


@pytest.mark.parametrize("layout", FILES)
def test_a_sample_is_described_with_its_layout(write, layout):
    found = readers.describe(write(FILES[layout][0]), "f.csv", Source(), zone=ZoneInfo("UTC"), now=NOW)
    assert found.layout.settings == {"layout": layout}
    assert [q.suggestion for q in found.questions if q.setting == "layout"] == [layout]


def test_rows_can_be_insisted_on(read):
    assert read(FILES["steps"][0], layout="rows").counts == {"T1": (2, 12)}


@pytest.mark.parametrize(
    "content",
    [
        text(STEPS, [(at(n), "T1", f"U{n - n // 9}", "final", "PASS") for n in range(30)]),
        text(STEPS, [(at(n), check, f"U{n}", check, "PASS") for n in range(9) for check in ("ICT", "FCT")]),
        text(REASONS, [(at(n), "T1", f"L{n}", 100, "ab"[n % 2], n % 3) for n in range(9)]),
        text(REASONS, [(at(), "T1", "L1", 100 + 7 * n % 5, "abc"[n], 1) for n in range(3)]),
        text(COUNTERS, readings(*((500, n) for n in range(20)))),
        "Status: OK\nLine: 4\n\nmachine,result\nM1,OK\nM1,NOK\n",
        "machine,name,value,result\nM1,bore,8.01,OK\nM1,bore,8.09,NOK\n",
        "machine,inspected,scrap,reversal\nM1,100,1,false\n",
        "serial,result\nA1,OK\nA2,NOK\n",
        text("serial,attempt,result", [(f"U{n}", *t) for n in range(9) for t in (("a", "NOK"), ("b", "OK"))]),
        text("tray,pocket,result", [(f"T{n}", pocket, "OK") for n in range(9) for pocket in "ABCD"]),
        text("tag,value,quality", [(f"E20{n}", n, "OK") for n in range(9)]),
        text("test,result", [(f"T{n}", "OK") for n in range(9)]),
        lots("sample", ["first", "last"]),
        lots("reason", "ab", seconds=1800),
        days([1000, 1010, 1020], [1, 2, 3]),
    ],
    ids=[
        "retests",
        "stations",
        "main reasons",
        "sizes",
        "a drift",
        "titles",
        "values",
        "no reversal",
        "two columns",
        "attempts",
        "pockets",
        "tagged items",
        "numbered tests",
        "samples of a lot",
        "a lot checked every half hour",
        "creeping sizes",
    ],
)
def test_an_ordinary_file_gets_no_advice(read, content):
    assert advice(read, content) == {}


@pytest.mark.parametrize(
    ("content", "counts"),
    [
        (days(range(1000, 1100, 10), range(10)), (45, 10_450)),
        (text(COUNTERS, readings(*((1000 + n, 2) for n in range(20)), machine="T1")), (40, 20_190)),
        (
            text(
                "time,machine,cavity,inspected,reason,scrap",
                [(at(60 * n), "T1", cavity, 100, "ab"[cavity], 2) for n in range(3) for cavity in (0, 1)],
            ),
            (12, 600),
        ),
        ("Line: 3\nSerial: 4711\nStatus: OK\n\nmachine,result\nT1,OK\nT1,NOK\n", (1, 2)),
    ],
    ids=["rising days", "sizes that rise by one", "cavities", "the tester's serial"],
)
def test_a_file_that_may_well_be_plain_is_read_with_a_warning(read, content, counts):
    found = read(content)
    assert found.counts == {"T1": counts} and "layout" in found.warnings[0]


@pytest.mark.parametrize("layout", [{}, {"layout": "bookings"}])
def test_lots_with_a_cancelled_status_are_not_counted_in_silence(read, layout):
    content = "machine,good,scrap,Status\nW,98,2,posted\nW,60,40,Cancelled\n"
    assert 'exclude.Status = ["Cancelled"]' in read(content, **layout).warnings[0]
    found = read(content, exclude={"Status": ["Cancelled"]}, **layout)
    assert (found.counts, found.warnings) == ({"W": (2, 100)}, [])


def test_a_cancelled_status_is_seen_in_json(read):
    content = '{"good": 98, "scrap": 2, "status": "ok"}\n{"good": 6, "scrap": 4, "status": "cancelled"}\n'
    assert 'exclude.status = ["cancelled"]' in read(content).warnings[0]


def test_a_few_rows_of_numbered_lines_keep_their_machines(read):
    found = read(text("line,result", [(n % 8 + 1, "OK") for n in range(12)]))
    assert (len(found.counts), found.warnings) == (8, [])


def test_lots_of_random_sizes_are_hardly_ever_taken_for_counters(read):
    chance = random.Random(3)
    files = [
        readings(*((chance.randint(50, 900), chance.randint(0, 9)) for _ in range(8))) for _ in range(100)
    ]
    assert not any(advice(read, text(COUNTERS, rows)) for rows in files)


@pytest.mark.parametrize(
    ("pattern", "counts"),
    [
        ("01-*", {"T1": (25, 500)}),
        ("02-*", {"P1": (235, 8000)}),
        ("03-*", {"ICT1": (5, 20)}),
        ("11-*", {"Cell1": (25, 1000)}),
        ("15-*", {"WC1": (6, 200)}),
        ("16-*", {"M1": (12, 200)}),
    ],
)
def test_exports_of_plants_give_their_totals_with_the_lines_to_paste(read, shared_data, pattern, counts):
    [file] = (shared_data.parent / "cases").glob(pattern)
    found = read(file, **advice(read, file))
    assert (found.counts, found.problems) == (counts, [])
