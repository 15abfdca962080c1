"""OpenHTF's JSON test records: one to a file, one on each line, or a list of them. Each is one item."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from sqc.readers import arrays, limits
from sqc.readers.columns import wanted_names
from sqc.readers.faults import BadFile, shown
from sqc.readers.formats import InputFile
from sqc.readers.own_columns import FAIL, PASS, UNTESTED, ColumnNames, OwnColumns, Tolerance, readings_to_keep
from sqc.readers.streams import Text
from sqc.readers.table import BadRow, Table
from sqc.readers.values.cells import cell_text
from sqc.readers.vocabulary import result_word
from sqc.settings.source import Source

_ROLES = {
    "machine": "station_id",
    "time": "start_time_millis",
    "serial": "dut_id",
    "part": "metadata.test_name",
    "reason": "reason",
}
_OWN_KEYS = re.compile(r'"(?:outcome_details|code_info)"\s*:')
_UNFINISHED = ("ERROR", "TIMEOUT", "ABORTED")
_NO_SERIAL = "UNKNOWN_DUT"  # what OpenHTF writes when the test has set no id
_ATTACHMENT = re.compile(rb"(?<![A-Za-z0-9+/=])([A-Za-z0-9+/=]{1000})[A-Za-z0-9+/=]+")
_NOT_ASCII = bytes(range(128, 256))
_BETWEEN = re.compile(r"[\s\ufeff]*")
_NUMBER = r"-?\d{1,30}(?:\.\d{1,30})?(?:e[-+]?\d\d?)?"
_RANGE = re.compile(rf"(?:({_NUMBER}) <= )?x(?: <= ({_NUMBER}))?")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _Run(NamedTuple):
    line: int
    cells: dict[str, str]
    readings: dict[str, str]


def read_tables(file: InputFile) -> list[Table] | None:
    start, source = file.first_text.lstrip(), file.source
    # A source that says where the result is reads the records as any other JSON.
    if not start.startswith(("{", "[")) or source.columns.result or source.columns.inspected:
        return None
    if not (_OWN_KEYS.search(start) or ('"dut_id"' in start and '"phases"' in start)):
        return None
    runs: list[_Run] = []
    bad_rows: list[BadRow] = []
    tolerances: dict[str, set[Tolerance]] = {}
    asked, cells = wanted_names(source), 0
    for line, record in _records(file.text):
        is_run = isinstance(record, dict) and {"dut_id", "outcome", "phases"} <= record.keys()
        if not (is_run or runs or bad_rows):
            return None
        station = cell_text(_field(record, "station_id"))
        if not is_run:
            bad_rows.append(BadRow(line, [], "this is not a whole OpenHTF record. Correct it.", station))
        elif (result := _result(record, source)) is None:
            why = f"the outcome {shown(cell_text(_field(record, 'outcome')))} is not that of a finished run."
            bad_rows.append(BadRow(line, [], f"{why} Write the record once the test has ended.", station))
        else:
            runs.append(_Run(line, _cells(record, result, asked), _readings(record, tolerances)))
            cells += len(runs[-1].readings)
        if len(runs) + len(bad_rows) > limits.OWN_ROWS or cells > limits.OWN_VALUES:
            raise BadFile(line, "it holds too many OpenHTF records or measurements. Split the file.")
    return [_columns(runs, bad_rows, tolerances, source).table(source)]


def _records(text: Text) -> Iterator[tuple[int, Any]]:
    """Each value with its line, or its number in a list. None stands for a broken line of a log."""
    decoder, pieces = json.JSONDecoder(strict=False), text.pieces()
    content, line, is_log, more = "", 1, False, True
    rest = bytearray()
    while more:
        data = rest
        while more and len(data) < limits.JSON_DOCUMENT_BYTES:
            data += _ATTACHMENT.sub(rb"\1", piece := next(pieces, b""))
            more = bool(piece)
        whole = (more and len(data.rstrip(_NOT_ASCII))) or len(data)  # a character must not be split
        content, rest = content + text.as_utf8(bytes(data[:whole])).decode(), data[whole:]
        done, last_line_end = 0, content.rfind("\n")
        while (gap := _BETWEEN.match(content, done)) and (start := gap.end()) < len(content):
            line, done = line + content.count("\n", done, start), start
            line_end = content.find("\n", start) if is_log and start < last_line_end else -1
            try:
                if line_end >= 0:
                    value, done = decoder.decode(content[start:line_end]), line_end
                else:
                    value, done = decoder.raw_decode(content, start)
            except (ValueError, RecursionError) as error:
                if line_end >= 0:
                    value, done = None, line_end
                elif more and start:
                    break
                elif more:
                    most = limits.JSON_DOCUMENT_BYTES // limits.MIB
                    why = f"the record is damaged, or holds over {most} MB besides attachments. Log less."
                    raise BadFile(line, why) from error
                else:
                    raise BadFile(line, "the JSON is damaged or cut off. Export the file again.") from error
            yield from enumerate(value, 1) if isinstance(value, list) and not is_log else [(line, value)]
            inner_lines = content.count("\n", start, done)
            line, is_log = line + inner_lines, is_log or not inner_lines
        else:
            line, done = line + content.count("\n", done), len(content)
        content = content[done:]


def _field(value: Any, path: str) -> Any:
    """The text or number under keys that are joined by dots, or None."""
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return None if isinstance(value, dict | list) else value


def _objects(value: Any) -> list[dict[str, Any]]:
    return [one for one in value if isinstance(one, dict)] if isinstance(value, list) else []


def _last_attempts(record: dict[str, Any]) -> list[dict[str, Any]]:
    """The phases that count. One that was repeated has a record for each attempt."""
    phases = _objects(record["phases"])
    last = {(_field(phase, "descriptor_id"), _field(phase, "name")): phase for phase in phases}
    return [phase for phase in last.values() if phase.get("outcome") != "SKIP"]


def _measurements(phase: dict[str, Any]) -> dict[str, dict[str, Any]]:
    found = phase.get("measurements")
    return (
        {name: one for name, one in found.items() if isinstance(one, dict)} if isinstance(found, dict) else {}
    )


def _failure(record: dict[str, Any]) -> str:
    """The name of the first measurement that failed, or else of the first phase that did."""
    phases = _last_attempts(record)
    failed = [name for p in phases for name, one in _measurements(p).items() if one.get("outcome") == "FAIL"]
    failed += [cell_text(_field(phase, "name")) for phase in phases if phase.get("outcome") == "FAIL"]
    return failed[0] if failed else ""


def _result(record: dict[str, Any], source: Source) -> str | None:
    outcome = cell_text(_field(record, "outcome")).strip().upper()
    if outcome in ("PASS", "FAIL"):
        return PASS if outcome == "PASS" else FAIL
    if outcome not in _UNFINISHED:
        return None
    if _failure(record) or result_word(outcome) in map(result_word, source.defective_values or ()):
        return FAIL
    return PASS if result_word(outcome) in map(result_word, source.good_values or ()) else UNTESTED


def _cells(record: dict[str, Any], result: str, asked: list[str]) -> dict[str, str]:
    cells = {name: cell_text(found) for name in asked if (found := _field(record, name)) is not None}
    cells |= {name: cell_text(_field(record, name)) for name in (*_ROLES.values(), "outcome")}
    cells["result"], cells["reason"] = result, ""
    if cells["dut_id"] == _NO_SERIAL:
        cells["dut_id"] = ""
    with suppress(ValueError, OverflowError):
        start = _EPOCH + timedelta(milliseconds=int(cells["start_time_millis"]))
        cells["start_time_millis"] = start.isoformat()
    if result == FAIL:
        codes = [cell_text(_field(detail, "code")) for detail in _objects(record.get("outcome_details"))]
        cells["reason"] = _failure(record) or next(iter(codes), "") or cells["outcome"].replace("FAIL", "")
    return cells


def _readings(record: dict[str, Any], tolerances: dict[str, set[Tolerance]]) -> dict[str, str]:
    """The measurements that are single numbers. Their ranges are added to `tolerances`."""
    found = {}
    for phase in _last_attempts(record):
        for name, measurement in _measurements(phase).items():
            value = measurement.get("measured_value")
            if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
                found[name] = repr(value)
                tolerances.setdefault(name, set()).add(_range(measurement.get("validators")))
    return found


def _range(validators: Any) -> Tolerance:
    """The limits of a validator that is written as "3.2 <= x <= 3.4"."""
    for validator in validators if isinstance(validators, list) else ():
        if isinstance(validator, str) and (match := _RANGE.fullmatch(validator)):
            lower, upper = (float(limit) if limit else None for limit in match.groups())
            return lower, upper
    return None, None


def _columns(
    runs: list[_Run], bad_rows: list[BadRow], tolerances: dict[str, set[Tolerance]], source: Source
) -> OwnColumns:
    keys = dict.fromkeys([*_ROLES.values(), "outcome", "result", *(key for run in runs for key in run.cells)])
    names = ColumnNames(keys)
    measurements = {names.new(name): name for name in tolerances}
    kept = {column: measurements[column] for column in readings_to_keep(measurements, len(runs), source)}
    return OwnColumns(
        line=[run.line for run in runs],
        text={key: [run.cells.get(key, "") for run in runs] for key in keys},
        roles=_ROLES,
        readings={
            c: arrays.strings([run.readings.get(name, "") for run in runs]) for c, name in kept.items()
        },
        tolerances={c: tolerances[name].pop() for c, name in kept.items() if len(tolerances[name]) == 1},
        bad_rows=bad_rows,
    )
