"""Files in Chinese, Japanese and Korean."""

import pytest

from tests.readers.samples import utc

LOTS = [
    ("gbk", "日期,机台,检验数,不良数,不良率", "号机", "合计"),
    ("gb18030", "生产日期,设备编号,检验数量（个）,不合格数,备注", "号机", "总 计"),
    ("big5", "日期,機台,檢驗數,不良數,備註", "號機", "總計"),
    ("cp932", "年月日,設備,検査数,不良数,備考", "号機", "合　計"),
    ("cp932", "検査日,ﾗｲﾝ,生産数,ＮＧ数,不良率", "号機", "計"),
    ("euc_jp", "日付,号機,検査数,不適合数,備考", "号機", "総合計"),
    ("euc_kr", "일자,설비,검사수량,불량수량,비고", "호기", "합계"),
    ("cp949", "검사 일자,호기,생산 수량,불량,불량률", "호기", "소 계"),
    ("utf-16", "日期 Date,Machine/机台,检验数 Inspected,不良数 Rejects,不良数 PPM", "号机", "小计："),
]


@pytest.mark.parametrize(("encoding", "header", "machine", "total"), LOTS)
@pytest.mark.parametrize("as_utf8", [False, True])
def test_lots_are_read_in_their_usual_encodings(read, encoding, header, machine, total, as_utf8):
    one, two = f"1{machine}", f"2{machine}"
    rows = f"2026/11/16,{one},５００,４,\n2026/11/16,{two},500,21,\n"
    rows += f"2026/11/16,{total},1000,25,\n{total},,1000,25,\n"
    found = read(f"{header}\n{rows}".encode("utf-8" if as_utf8 else encoding))
    assert (found.counts, found.problems) == ({one: (4, 500), two: (21, 500)}, [])
    assert found.column("at") == [utc("2026-11-16")] * 2 and len(found.warnings) == 1


def test_a_total_that_follows_a_name_is_skipped_but_a_gauge_is_a_machine(read):
    found = read("設備,検査数,不良数\n1号機,500,4\n1号機計,500,4\n温度計,9,1\n温度計 小計,9,1\n")
    assert found.counts == {"1号機": (4, 500), "温度計": (1, 9)}
    assert read("日期,检验数,不良数\n2026-11-16,500,4\n11月合计,500,4\n").problems == []


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("检验结果", "合格", "不合格"),
        ("測試結果", "通過", "失敗"),
        ("判定", "良品", "不良品"),
        ("合否", "○", "×"),
        ("総合判定", "ＯＫ", "ＮＧ"),
        ("판정", "양품", "불량"),
        ("검사 결과", "합격", "불합격"),
    ],
)
def test_results_are_known(read, name, good, bad):
    found = read(f"No,{name}\n1,{good}\n2,{bad}\n3,{good}\n合計,3\n")
    assert (found.counts, found.problems) == ({"shift": (1, 3)}, [])


@pytest.mark.parametrize(
    ("written", "moment"),
    [
        ("2026-11-16 오전 11:58:00", "11:58"),
        ("2026-11-16 오후 12:01:00", "12:01"),
        ("2026. 11. 16. 오전 12:05:00", "00:05"),
        ("2026년 11월 16일 월요일 오후 1시 5분", "13:05"),
        ("2026/11/16 下午 01:05:09", "13:05:09"),
        ("2026/11/16 1:05:09 下午", "13:05:09"),
        ("2026年11月16日 星期一 上午8点30分", "08:30"),
        ("2026年11月16日(月) 午後0時5分7秒", "12:05:07"),
        ("２０２６／１１／１６　１３：０５", "13:05"),
        ("26年11月16日 13時", "13:00"),
        ("令和8年11月16日 午前9:00", "09:00"),
        ("R8.11.16 9:00", "09:00"),
        ("民國115年11月16日 晚上8:00", "20:00"),
    ],
)
def test_dates_and_times_are_read(read, written, moment):
    assert read(f"time,result\n{written},OK\n").column("at") == [utc(f"2026-11-16 {moment}")]


def test_a_time_of_day_is_joined_to_its_date_and_an_impossible_one_is_rejected(read):
    found = read(
        "날짜,시간,결과\n2026년 11월 16일,오후 1:05,OK\n2026년 11월 16일,오전 13:05,OK\n11월 16일,1:05,OK\n"
    )
    assert (found.column("at"), found.rejected) == ([utc("2026-11-16 13:05")], [3, 4])


def test_the_encoding_setting_comes_before_the_guess(refusal):
    assert "no column of results" in refusal("機台,檢驗數,不良數\nA,5,1\n".encode("big5"), encoding="cp1252")
