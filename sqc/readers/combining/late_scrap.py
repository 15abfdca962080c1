"""Defects that are reported after the items that they belong to."""

from sqc.readers import limits
from sqc.readers.combining.entries import Made


class EarlierLots:
    """A machine's lots so far, whose defects can still be changed, the latest first."""

    def __init__(self, per_unit: bool) -> None:
        self._per_unit = per_unit
        self._with_good: list[Made] = []
        self._with_defects: list[Made] = []
        self._latest: Made | None = None
        self.good = self.defects = 0

    def room(self, size: int) -> int:
        """The most defects that a lot can have."""
        return limits.COUNT if self._per_unit and size > 0 else size

    def add(self, lot: Made) -> None:
        self._latest, (size, defects) = lot, _counts(lot)
        self.good, self.defects = self.good + self.room(size) - defects, self.defects + defects
        if self.room(size) > defects:
            self._with_good.append(lot)
        if defects:
            self._with_defects.append(lot)

    def grow(self, count: int) -> bool:
        """Add defective items to the latest lot, if there is one that can take them."""
        if (lot := self._latest) is None or lot.row is None or _counts(lot)[0] + count > limits.COUNT:
            return False
        size, defects = _counts(lot)
        lot.row = lot.row._replace(inspected=size + count, defects=defects + count)
        self._with_defects.append(lot)
        self.defects += count
        return True

    def scrap(self, count: int, reason: str | None = None) -> None:
        """Turn good items into defects. There must be that many."""
        self.good, self.defects = self.good - count, self.defects + count
        while count:
            size, defects = _counts(lot := self._with_good[-1])
            taken = min(count, self.room(size) - defects)
            assert lot.row is not None
            lot.row = lot.row._replace(defects=defects + taken, reason=lot.row.reason if defects else reason)
            count -= taken
            if taken:
                self._with_defects.append(lot)
            if defects + taken == self.room(size):
                self._with_good.pop()

    def restore(self, count: int) -> None:
        """Turn defects back into good items. There must be that many."""
        self.good, self.defects = self.good + count, self.defects - count
        restored = []
        while count:
            defects = _counts(lot := self._with_defects[-1])[1]
            taken = min(count, defects)
            assert lot.row is not None
            lot.row = lot.row._replace(defects=defects - taken)
            count -= taken
            restored.append(lot)
            if taken == defects:
                self._with_defects.pop()
        self._with_good += reversed(restored)


def _counts(lot: Made) -> tuple[int, int]:
    assert lot.row is not None
    return lot.row.inspected or 0, lot.row.defects or 0
