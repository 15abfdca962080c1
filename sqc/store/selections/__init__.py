"""Each released method's choice of rows. The same inputs give the same windows, for ever."""

from sqc.store.selections.selection_1 import Selection
from sqc.store.selections.selection_2 import Selection2
from sqc.store.selections.selection_3 import Selection3

SELECTIONS: dict[int, type[Selection]] = {1: Selection, 2: Selection2, 3: Selection3}
