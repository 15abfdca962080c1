"""Writes small STDF, Q-DAS and OpenHTF files."""

import json
import struct

START = 1_772_431_200  # 2026-03-02 06:00:00
NOWHERE = -32768
SAME_ID, SAME_PLACE, ABNORMAL_END, FAILED, NO_VERDICT = 1, 2, 4, 8, 16


class Stdf:
    """One lot. Each method adds records, in the order of the specification's fields."""

    def __init__(self, order="<", start=START, retest=" ", tester="T1", code="CP1"):
        self.order, self.data, self.start = order, b"", start
        self.record(0, 10, "BB", 2 if order == "<" else 1, 4)
        head = start - 60, start, 1, b"P", retest.encode(), b" ", 65535, b" "
        self.record(
            1, 10, "IIBcccHc", *head, texts=["L7", "CHIP", tester, "", "job", "", "", "ann", "", "", code]
        )

    def record(self, kind, sub, form, *numbers, texts=(), tail=b""):
        body = struct.pack(self.order + form, *numbers)
        body += b"".join(bytes([len(text)]) + text.encode() for text in texts) + tail
        self.data += struct.pack(self.order + "HBB", len(body), kind, sub) + body
        return self

    def wafer(self, name, after=0, head=1):
        return self.record(2, 10, "BBI", head, 255, self.start + after, texts=[name])

    def wafer_end(self, after, head=1):
        return self.record(2, 20, "BBII", head, 255, self.start + after, 0)

    def test(self, number, value, failed=False, site=0, name="", limits=None):
        tail = struct.pack(self.order + "Bbbbff", 0x0E, 0, 0, 0, *limits) if limits else b""
        return self.record(
            15, 10, "IBBBBf", number, 1, site, 128 * failed, 0, value, texts=[name, ""], tail=tail
        )

    def part(self, flag=0, place=(NOWHERE, NOWHERE), id="", site=0, bin=None, head=1):
        bin = bin or (5 if flag & FAILED else 1)
        return self.record(
            5, 20, "BBBHHHhhI", head, site, flag, 1, bin, bin + 100, *place, 0, texts=[str(id)]
        )

    def bin(self, number, verdict, name=""):
        return self.record(1, 40, "BBHIc", 255, 0, number, 1, verdict.encode(), texts=[name])

    def end(self, after=100):
        return self.record(1, 20, "I", self.start + after).data


def qdas(*lines):
    """Lines in which | stands for the byte between characteristics, and ~ for that between fields."""
    text = "".join(f"{line}\n" for line in lines).replace("|", "\x0f").replace("~", "\x14")
    return text.replace("\n", "\r\n").encode("cp1252")


SHAFT = qdas(
    "K0100 2\nK1001/1 A-100\nK1082/1 Lathe",
    "K2001/1 1\nK2002/1 bore\nK2110/1 7.98\nK2111/1 8.02",
    "K2001/2 2\nK2002/2 length\nK2110/2 49\nK2111/2 51",
)


def shafts(*bores, minute=0):
    """A line of values for each bore, a second apart."""
    return qdas(*(f"{bore:.2f}~0~02.03.2026/05:{minute:02}:{n:02}|50.0~0" for n, bore in enumerate(bores)))


def phase(name="rail", outcome="PASS", **values):
    """Each measurement must lie between 3.2 and 3.4, and None is one that was not taken."""
    measurements = {
        key: {"name": key, "outcome": "UNSET", "validators": ["3.2 <= x <= 3.4"]}
        | (
            {}
            if value is None
            else {"measured_value": value, "outcome": "PASS" if 3.2 <= value <= 3.4 else "FAIL"}
        )
        for key, value in values.items()
    }
    return {
        "name": name,
        "descriptor_id": 1,
        "outcome": outcome,
        "measurements": measurements,
        "attachments": {},
    }


def openhtf(dut="SN1", outcome="PASS", *phases, second=0, indent=None, **more):
    record = {
        "dut_id": dut,
        "start_time_millis": (START + second) * 1000 + 250,
        "outcome": outcome,
        "outcome_details": [],
        "metadata": {"test_name": "board", "fixture": "F2"},
        "phases": list(phases),
        "station_id": "bench",
    }
    return json.dumps(record | more, indent=indent)
