"""Chinese (simplified and traditional), Japanese and Korean: their words, date forms and code pages."""

import codecs
import re
import unicodedata
from itertools import product

from sqc.readers.values.names import unaccented


def _names(*parts: str) -> frozenset[str]:
    """Every way to take one word from each part, spelt as `vocabulary.heading` would. A dash is none."""
    joined = ("".join(words).replace("-", "") for words in product(*(part.split() for part in parts)))
    return frozenset(map(unaccented, joined))


_COUNT = "数 數 数量 數量 个数 個数 個數 件数 件數 台数 总数 總數 総数 品数 品數 品数量 品數量"
_COUNT += " 수 수량 개수 갯수 품수 품수량"
_NUMBER = "- 号 號 编号 編號 番号 名 名称 名稱 代码 代碼 コード no id 번호 명 코드"
_CHECK = "检验 檢驗 检查 檢查 检测 檢測 测试 測試 検査 試験 測定 검사 시험 측정"
_EVENT = f"- {_CHECK} 生产 生產 生産 製造 作业 作業 记录 記錄 記録 생산 작업"
_DEFECTIVE = "不良 不合格 不適合 次品 废品 廢品 报废 報廢 缺陷 廃棄 불량 불합격 부적합 폐기"

# By role and rank, as in `vocabulary.COLUMN_NAMES`.
COLUMN_NAMES: dict[str, dict[int, frozenset[str]]] = {
    "machine": {
        1: _names("机台 機台 機臺 机器 機器 機械 号機 设备 設備 装置 工位 工站 기계 호기 설비 장비", _NUMBER)
        | _names("机号 機號 機番"),
        2: _names("产线 產線 生产线 生產線 线别 線別 线体 ライン 라인", _NUMBER),
    },
    "stamp": {1: _names(_EVENT, "日時 日期时间 日期時間 时间戳 時間戳 タイムスタンプ 일시")},
    "date": {1: _names(_EVENT, "日期 日付 年月日 날짜 일자") | _names(_EVENT.removeprefix("- "), "日 일")},
    "time": {1: _names(f"- {_CHECK} 记录 記錄", "时间 時間 시간") | _names(_EVENT, "時刻 时刻 시각")},
    "result": {
        1: _names(f"- {_CHECK} 判定 综合 綜合 総合 最终 最終 판정 종합 최종", "结果 結果 判定 결과 판정")
        | _names("合否 良否 合否判定 良否判定 합부 양부 합부판정 양불 합격여부"),
        2: _names("状态 狀態 状態 ステータス 상태"),
    },
    "inspected": {
        1: _names(f"{_CHECK} 抽检 抽檢 抽样 抽樣 抜取 样本 樣本 サンプル 샘플 시료", _COUNT),
        2: _names("生产 生產 生産 投入 加工 생산 투입", _COUNT)
        | _names("总数 總數 総数 总数量 總數量 数量 數量 产量 產量 수량 총수량 생산량"),
    },
    "defects": {
        1: _names("- 总 總 総 총", f"{_DEFECTIVE} ng", _COUNT),
        2: _names(_DEFECTIVE, "- 品 품"),
    },
    "good": {1: _names("良 合格 ok 양 합격", _COUNT), 2: _names("良品 合格 合格品 양품 합격")},
    "part": {
        1: _names("品番 品号 品號 料号 料號 型号 型號 型番 图号 圖號 図番 품번")
        | _names("产品 產品 零件 物料 製品 部品 제품 부품 품목", "编号 編號 番号 代码 代碼 コード 번호 코드"),
        2: _names("品名 产品 產品 产品名称 產品名稱 製品 製品名 机种 機種 품명 제품 제품명 품목 기종"),
    },
    "lot": {1: _names("批号 批號") | _names("批次 ロット 로트", _NUMBER) | _names("lot番号 lot번호")},
    "reason": {
        1: _names(
            "不良 缺陷 ng 불량",
            "原因 内容 內容 项目 項目 类型 類型 现象 現象 理由 コード 원인 사유 내용 유형",
        )
    },
}
REMARK_NAMES = _names("备注 備註 備注 備考 비고")
HELD_NAMES = _names("保留 待定 返工 返修 手直し 보류 재작업", f"- {_COUNT}")
SUMMARY_NAMES = _names("汇总 匯總 彙總 汇总表 集計 集計表 まとめ 집계 요약 종합")

OPPOSITES = {
    "合格": "不合格, 不良, ng",
    "良品": "不良品, 不良, 次品, 废品, 廢品, ng",
    "良": "不良, 否",
    "正常": "异常, 異常",
    "通过": "不通过, 未通过, 失败",
    "通過": "不通過, 未通過, 失敗",
    "適合": "不適合",
    "○": "×, ✕",
    "〇": "×",
    "◯": "×",
    "합격": "불합격, 불량, ng",
    "양품": "불량, 불량품, ng",
    "양호": "불량",
    "정상": "불량, 비정상",
    "적합": "부적합",
}

# Chinese and Japanese put no space between a name and its total, but may put one within the word.
TOTAL_ENDING = (
    r"[合总總総小累周週月][ 　]*[计計]|平[ 　]*均|[汇匯彙][总總]|[总總]和|[합총소누][ 　]*계|평[ 　]*균|총합"
)
TOTAL = rf"[总總総총]?(?:{TOTAL_ENDING})|[计計]|계|전체|全体"
TOTAL_STEMS = tuple(stem.encode() for stem in "计計均总總体계균총체")
IDLE = "休|假|祝日|非稼働|停[止机機产產线線工]|[无無未]生[产產産]|휴[무일가업]|비가동"

_ERAS = {"令和": 2018, "R": 2018, "平成": 1988, "民國": 1911, "民国": 1911}
_ERA_YEAR = re.compile(rf"^({'|'.join(_ERAS)}) ?(\d{{1,3}}|元)(?=[年./-])")
_WEEKDAY = re.compile(
    r"\((?:[月火水木金土日一二三四五六월화수목금토일])\)|\(?(?:(?:星期|周|週).|.曜日?|.요일)\)?"
)
_DATE = re.compile(r"(\d{4}|\d\d) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일号號]?")
_CLOCK = re.compile(r"(\d\d?) ?[時时点點시](?: ?(\d\d?) ?[分분]?(?: ?(\d\d?) ?[秒초])?)?")
_MORNING, _AFTERNOON = "上午|午前|오전|凌晨|早上", "下午|午後|오후|中午(?= ?(?:12|0?1):)|晚上(?! ?12)"
_HALF = re.compile(
    rf"(?:({_MORNING})|{_AFTERNOON}) ?(\d[\d:.]*)|(\d\d?:[\d:.]*) ?(?:({_MORNING})|{_AFTERNOON})"
)

# Of two code pages that give the same words, the earlier is taken.
_CODE_PAGES = ("cp932", "gb18030", "cp950", "cp949", "euc_jp")
_WORDS = frozenset().union(
    *(names for ranks in COLUMN_NAMES.values() for names in ranks.values()),
    _names(" ".join([*OPPOSITES, *OPPOSITES.values()]).replace(",", "")),
    _names("上午 下午 午前 午後 오전 오후"),
)


def western_time(text: str) -> str:
    """A date or time in the order and signs of Western ones.

    >>> western_time("令和8年11月16日(月) 午後1時5分"), western_time("2026. 11. 16. 오전 11:58:00")
    ('2026-11-16 1:05 pm', '2026. 11. 16. 11:58:00 am')
    """
    text = _WEEKDAY.sub(" ", unicodedata.normalize("NFKC", text))
    text = _ERA_YEAR.sub(lambda m: str(_ERAS[m[1]] + int(m[2].replace("元", "1"))), text)
    text = _DATE.sub(lambda m: f"{'20' * (len(m[1]) == 2)}{m[1]}-{m[2]}-{m[3]} ", text)
    text = _CLOCK.sub(lambda m: f"{m[1]}:{m[2] or '':0>2}" + (f":{m[3]:0>2}" if m[3] else ""), text)
    text = _HALF.sub(lambda m: f" {m[2] or m[3]} {'am' if m[1] or m[4] else 'pm'}", text)
    return " ".join(text.split())


def code_page(start: bytes) -> str | None:
    """The code page in which the start of a file, if it is not UTF-8, spells known names or results.

    >>> code_page("設備,検査数,不良数".encode("cp932")), code_page("Gerät,geprüft".encode("cp1252"))
    ('cp932', None)
    """
    if _decoded(start, "utf-8") is not None:
        return None

    def known_words(encoding: str) -> int:
        text = _decoded(start, encoding) or ""
        words = re.findall(r"[^\W\d_]{2,}", unicodedata.normalize("NFKC", text).casefold())
        return len({word for word in words if not word.isascii() and unaccented(word) in _WORDS})

    best = max(_CODE_PAGES, key=known_words)
    return best if known_words(best) else None


def _decoded(start: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(start)  # the last character may be cut
    except UnicodeError:
        return None
