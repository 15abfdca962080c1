from sqc.model import StreamKey

CAVITY = (("cavity", "3"),)


def test_spellings_of_one_stream_are_one_key_and_keep_their_own_spelling():
    keys = {
        StreamKey("Press 7", "a-1", (("cavity", "B"),)),
        StreamKey(" PRESS  7", "A-1", (("cavity", "b"),)),
    }
    assert [key.name for key in keys] == ["Press 7 (part a-1, cavity B)"]


def test_a_machine_overlaps_its_parts_and_labels_but_not_other_parts_or_machines():
    machine, part, cavity = StreamKey("M1"), StreamKey("M1", "A"), StreamKey("M1", None, CAVITY)
    assert all(
        a.overlaps(b) and b.overlaps(a) for a, b in [(machine, part), (machine, cavity), (part, cavity)]
    )
    assert not any(part.overlaps(other) for other in (StreamKey("M1", "B"), StreamKey("M2")))
    assert not cavity.overlaps(StreamKey("M1", "A", (("cavity", "4"),)))
    assert sorted([StreamKey("m2"), part, cavity, machine]) == [machine, cavity, part, StreamKey("M2")]
