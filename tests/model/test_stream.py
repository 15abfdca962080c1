from sqc.model import StreamKey

CAVITY = (("cavity", "3"),)


def test_spellings_of_one_stream_are_one_key_and_keep_their_own_spelling():
    keys = {
        StreamKey("Press 7", "a-1", (("cavity", "B"),)),
        StreamKey(" PRESS  7", "A-1", (("cavity", "b"),)),
    }
    assert [key.name for key in keys] == ["Press 7 (part a-1, cavity B)"]


def test_a_machine_overlaps_its_parts_and_labels_but_they_do_not_overlap_each_other():
    machine, part, cavity = StreamKey("M1"), StreamKey("M1", "A"), StreamKey("M1", None, CAVITY)
    assert all(a.overlaps(b) and b.overlaps(a) for a, b in [(machine, part), (machine, cavity), (part, part)])
    assert not any(part.overlaps(other) for other in (cavity, StreamKey("M1", "B"), StreamKey("M2")))
    assert sorted([StreamKey("m2"), part, cavity, machine]) == [machine, cavity, part, StreamKey("M2")]
