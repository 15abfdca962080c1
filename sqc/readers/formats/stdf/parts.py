"""Each part of an STDF lot as a row: its result, its time, and the serial by which a retest is known."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from sqc.readers.faults import BadFile, Remark
from sqc.readers.formats.stdf.records import Record, TestResults, flags, lot_records
from sqc.readers.own_columns import FAIL, PASS, UNTESTED, ColumnNames, OwnColumns
from sqc.settings.source import Source
from sqc.text import display

# Bits of a part's PART_FLG.
_SAME_ID, _SAME_PLACE, _ABNORMAL_END, _FAILED, _NO_VERDICT = 1, 2, 4, 8, 16
_NO_COORDINATE, _NO_BIN = -32768, 65535
_ROLES = {role: role for role in ("machine", "time", "serial", "part", "lot", "reason")}
_LABELS = ("bin", "soft_bin", "site", "wafer")


@dataclass
class _Wafer:
    """The parts that were tested between two times: a wafer, or those of the lot that are on none."""

    start: int
    finish: int
    name: str | None = None
    parts: list[int] = field(default_factory=list)


def columns_of(path: Path, source: Source) -> OwnColumns:
    records = lot_records(path)
    parts = records["PRR"]
    lot = {
        key: value.strip(" \0") if isinstance(value, str) else value
        for key, value in records["MIR"][0].items()
    }
    results, bin_names = _results(records)
    size, remarks = len(parts), []
    times, serials, wafers = [""] * size, [""] * size, [""] * size
    retest_lot = lot["RTST_COD"] in set("Y123456789") or bool(records["RDR"])
    unmatched: list[int] = []
    for wafer in _wafers(records, lot):
        own = [parts[index] for index in wafer.parts]
        found = _by_place(own, wafer, lot) or _by_id(
            own, [results[i] for i in wafer.parts], wafer, lot, retest_lot
        )
        for number, (index, serial) in enumerate(zip(wafer.parts, found, strict=True)):
            times[index], serials[index], wafers[index] = _time(wafer, number), serial or "", wafer.name or ""
            if serial is None:
                results[index] = UNTESTED
                unmatched.append(index)
    if unmatched:
        retests = display.count(len(unmatched), "retest")
        why = f"excluded {retests} of parts whose first test is in another file."
        remarks.append(Remark(min(unmatched) + 1, why))
    of_lot = {
        "machine": lot["NODE_NAM"] or lot["SERL_NUM"] or lot["TSTR_TYP"] or lot["PART_TYP"],
        "part": lot["PART_TYP"],
        "lot": lot["LOT_ID"],
        "sublot": lot["SBLOT_ID"],
        "job": lot["JOB_NAM"],
        "test_code": lot["TEST_COD"],
        "mode": lot["MODE_COD"],
    }
    text = {name: [value or ""] * size for name, value in of_lot.items()}
    text |= {"time": times, "serial": serials, "wafer": wafers, "result": results}
    for name, key, blank in (
        ("bin", "HARD_BIN", None),
        ("soft_bin", "SOFT_BIN", _NO_BIN),
        ("head", "HEAD_NUM", None),
        ("site", "SITE_NUM", None),
        ("x", "X_COORD", _NO_COORDINATE),
        ("y", "Y_COORD", _NO_COORDINATE),
        ("part_id", "PART_ID", None),
    ):
        text[name] = ["" if part[key] in (None, blank) else str(part[key]) for part in parts]
    tests = TestResults(parts, ColumnNames([*text, "reason"]), source)
    tests.read(path)
    text["reason"] = [
        tests.first_failures.get(index, (0, name))[1] if result == FAIL else ""
        for index, (result, name) in enumerate(zip(results, bin_names, strict=True))
    ]
    return OwnColumns(
        range(1, size + 1), text, _ROLES, _LABELS, tests.readings(), tests.tolerances(), remarks=remarks
    )


def _results(records: dict[str, list[Record]]) -> tuple[list[str], list[str]]:
    """Each part's result, and the name of its bin. A part without a verdict has that of its bin."""
    hard = {one["HBIN_NUM"]: (one["HBIN_PF"], (one["HBIN_NAM"] or "").strip()) for one in records["HBR"]}
    soft = {one["SBIN_NUM"]: (one["SBIN_PF"], (one["SBIN_NAM"] or "").strip()) for one in records["SBR"]}
    results, names = [], []
    for part in records["PRR"]:
        flag = flags(part["PART_FLG"])
        bins = soft.get(part["SOFT_BIN"], ("", "")), hard.get(part["HARD_BIN"], ("", ""))
        verdict = "F" if flag & _FAILED else "P"
        if flag & _NO_VERDICT:
            verdict = next((kind for kind, _ in bins if kind in ("P", "F")), "")
        results.append(FAIL if verdict == "F" else PASS if verdict and not flag & _ABNORMAL_END else UNTESTED)
        names.append(bins[0][1] or bins[1][1] or f"bin {part['HARD_BIN']}")
    if results and all(result == UNTESTED for result in results):
        why = "no part has a pass or fail flag, and no bin record says which bins pass."
        raise BadFile(None, f"{why} Have the tester write one or the other.")
    return results, names


def _wafers(records: dict[str, list[Record]], lot: Record) -> list[_Wafer]:
    whole = _Wafer(lot["START_T"] or lot["SETUP_T"] or 0, records["MRR"][0]["FINISH_T"] or 0)
    found = [whole]
    on_head: dict[int, _Wafer] = {}
    events = [
        (one["sequence_number"], kind, i)
        for kind in ("WIR", "WRR", "PRR")
        for i, one in enumerate(records[kind])
    ]
    for _, kind, index in sorted(events):
        record = records[kind][index]
        head = record["HEAD_NUM"]
        if kind == "PRR":
            # Some testers give a wafer another head's number than its parts.
            only = next(iter(on_head.values())) if len(on_head) == 1 else whole
            on_head.get(head, only).parts.append(index)
        elif kind == "WIR":
            on_head[head] = _Wafer(
                record["START_T"] or whole.start, 0, (record["WAFER_ID"] or "").strip(" \0")
            )
            found.append(on_head[head])
        elif wafer := on_head.pop(head, None):
            wafer.finish = record["FINISH_T"] or 0
            wafer.name = (record["WAFER_ID"] or "").strip(" \0") or wafer.name
    return found


def _time(wafer: _Wafer, number: int) -> str:
    """Parts have no time of their own, so they are spread evenly. STDF counts seconds on the local clock."""
    if not wafer.start:
        return ""
    seconds = wafer.start + max(wafer.finish - wafer.start, 0) * number // len(wafer.parts)
    return datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None).isoformat()


def _by_place(parts: list[Record], wafer: _Wafer, lot: Record) -> list[str | None] | None:
    """Serials for dies, which are known by their place, also in another file. None if they have no places."""
    places = [(part["X_COORD"], part["Y_COORD"]) for part in parts]
    absent = [None in place or _NO_COORDINATE in place for place in places]
    by_flag = any(flags(part["PART_FLG"]) & _SAME_PLACE for part in parts)
    # A tester that has no places may write 0, 0 for every part.
    if all(absent) or not (by_flag or (wafer.name is not None and set(places) != {(0, 0)})):
        return None
    name = "/".join(filter(None, (lot["LOT_ID"], wafer.name or _session(wafer), lot["TEST_COD"])))
    return ["" if lacking else f"{name}/{x},{y}" for (x, y), lacking in zip(places, absent, strict=True)]


def _by_id(
    parts: list[Record], results: list[str], wafer: _Wafer, lot: Record, retest_lot: bool
) -> list[str | None]:
    """Serials for packaged parts, or None for a retest that cannot be matched with its first test.

    An id is mostly a counter that starts again in each file, and sometimes on each site or tray. So one that
    comes again without the retest flag is a new part, unless most such repeats follow a failure.
    """
    ids = [(part["PART_ID"] or "").strip(" \0") for part in parts]
    flagged = [bool(flags(part["PART_FLG"]) & (_SAME_ID | _SAME_PLACE)) for part in parts]
    last: dict[str, str] = {}
    repeats_after: Counter[str] = Counter()
    for own, result, flag in zip(ids, results, flagged, strict=True):
        if own and own in last and not flag:
            repeats_after[last[own]] += 1
        last[own] = result
    repeats_are_retests = repeats_after[FAIL] > repeats_after[PASS] and len(last) > 1
    name = "/".join(filter(None, (lot["LOT_ID"], lot["SBLOT_ID"], wafer.name, _session(wafer))))
    uses: Counter[str] = Counter()
    serials: list[str | None] = []
    for own, flag in zip(ids, flagged, strict=True):
        if retest_lot or (flag and not (own and uses[own])):
            serials.append(None)
            continue
        uses[own] += not (uses[own] and (flag or repeats_are_retests))
        serials.append(own and f"{name}/{own}" + (f" ({uses[own]})" if uses[own] > 1 else ""))
    return serials


def _session(wafer: _Wafer) -> str:
    return datetime.fromtimestamp(wafer.start, UTC).strftime("%Y%m%dT%H%M%S")
