"""The usual names of the columns, fields and tags that only some layouts have, as `heading` writes them."""

from itertools import product


def _joined(*parts: str) -> frozenset[str]:
    return frozenset("".join(p).replace("-", "") for p in product(*(part.split() for part in parts)))


SERIAL = (
    _joined(
        "- unit uut dut board part product pcb item", "serial serialno serialnr serialnum serialnumber sn"
    )
    | _joined("seriennummer seriennr numerodeserie 序列号 序列號 製造番号"),
    _joined("unit uut dut board pcb item piece workpiece", "- id no nr number")
    | _joined("barcode dmc datamatrix vin partid partnb"),
)
CHECK = (
    _joined("- test", "step check", "name")
    | _joined("test measurement characteristic feature parameter", "name")
    | _joined("step check teststep testitem testcase testpoint checkpoint checkitem characteristic")
    | _joined("prufschritt schritt merkmal prufmerkmal etape caracteristique paso caracteristica"),
    _joined("- test", "step check", "id no nr num number")
    | _joined("test feature parameter measurement dimension testno testnumber inspectionitem")
    | _joined("prufung prueba ensayo essai 测试项目 測試項目 检验项目 檢驗項目 検査項目 試験項目"),
)
TAG = (
    _joined("tag var variable signal point node datapoint", "- name id path") | _joined("variablenname"),
    _joined("name item itemid key metric parameter field counter address"),
)
VALUE = (_joined("- tag var variable int", "value val") | _joined("wert valeur valor reading"),)
TAG_TIME = (_joined("timestring tstamp sourcetimestamp sourcetime dateandtime"),)
_CANCELLED = "reversed cancelled canceled voided storniert"
REVERSED = (
    _joined("- is", _CANCELLED, "- flag indicator") | _joined("stokz stornokennzeichen annule anulado"),
)
REVERSAL = (
    _joined("- is", "reversal cancellation", "- flag indicator")
    | _joined("storno stzhl stornierung annulation"),
)
# How ERP systems name the columns of a booking.
_BOOKED = "- confirmation confirmed booked posted"
BOOKED = {
    "good": (_joined(_BOOKED, "yield", "- quantity qty") | _joined("lmnga"),),
    "defects": (_joined(_BOOKED, "scrap", "- quantity qty") | _joined("xmnga"),),
    "date": (
        _joined("confirmationentry confirmation posting booking entry", "date") | _joined("ersda budat"),
    ),
    "time": (_joined("confirmationentry confirmation posting booking entry", "time") | _joined("erzet"),),
}
# Words that mark a count as a running total, and names of such counts beside the usual ones.
_RUNNING = "counter ctr cnt cum cumulative accumulated running runningtotal totalizer zahler compteur"


def _running(words: str) -> tuple[frozenset[str], ...]:
    return (_joined(words, _RUNNING) | _joined(_RUNNING, words, "- count") | _joined(words, "count total"),)


RUNNING = {
    "inspected": _running(
        "total part parts piece pieces production produced inspected shot shots cycle stuck"
    ),
    "defects": _running("reject rejects scrap bad nok ng nio defect defects fail ausschuss"),
    "good": _running("good ok io pass gut"),
}

REASON = (
    _joined("defect reject failure fault scrap ng nok", "name description desc category text class item")
    | _joined("reason", "name description text")
    | _joined("fehlerbild fehlertext")
    | _joined("type code", "- de", "defaut rebut")
    | _joined("tipo codigo", "- de", "defecto rechazo"),
    _joined("defect failure fault category"),
)
ORDER = (_joined("order workorder productionorder job wo auftrag", "- id no nr number nummer"),)
SHIFT = (_joined("shift workingshift schicht turno equipe", "- id no nr name"),)
BOOKING_TYPE = (
    _joined("- booking transaction movement posting entry record", "type kind")
    | _joined("action buchungsart"),
)
AMOUNT = _joined("qty quantity count pcs anzahl menge")  # of defects, beside a reason and a lot's size
STEP_RESULT = _joined("step check teststep", "result status outcome verdict")
_START = (_joined("starttime teststart teststarttime startdatetime steptime"),)

# By layout: the roles that it recognises beyond the usual ones, each with its names from best to worst.
LAYOUT_ROLES: dict[str | None, dict[str, tuple[frozenset[str], ...]]] = {
    "steps": {"serial": SERIAL, "check": CHECK, "stamp": _START},
    "reasons": {"reason": REASON, "lot": ORDER, "shift": SHIFT},
    "tags": {"tag": TAG, "value": VALUE, "stamp": TAG_TIME},
    "counters": RUNNING,
    "bookings": {"reversed": REVERSED, "reversal": REVERSAL, "type": BOOKING_TYPE, **BOOKED},
}
# These are recognised before the usual roles. No setting names "shift" or "type".
OWN_ROLES = ("serial", "check", "reason", "shift", "tag", "value", "reversed", "reversal", "type")

# The fields of a record that speak of the whole item, where others may have a result or a time too.
FIELDS = {
    "result": _joined(
        "total overall final uut unit board", "status result judgement judgment judge verdict outcome"
    )
    | _joined("gesamtergebnis gesamtstatus"),
    "time": _joined("timeanddate timedate") | _START[0],
}
