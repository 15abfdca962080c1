"""Which column holds what: as the settings say, or by the columns' usual names."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sqc.model import name_key
from sqc.names import nearest, one_line
from sqc.readers.details.kept import Find, Kept, kept_names
from sqc.readers.details.limits_in_file import limit_columns
from sqc.readers.faults import BadFile, listing, shown
from sqc.readers.layout_names import AMOUNT, LAYOUT_ROLES, OWN_ROLES, STEP_RESULT
from sqc.readers.places import Derived, place_column, recipe
from sqc.readers.values.counts import ROLES as COUNTS
from sqc.readers.values.names import tidy, word
from sqc.readers.vocabulary import COLUMN_NAMES, HELD_NAMES, MACHINE_ITSELF, OVERALL_RESULT, heading
from sqc.settings.source import Columns, Source
from sqc.text import display

_YES_OR_NO = 3  # the rank of names such as "defective", which could head a result or a count


class _NothingToCount(BadFile):
    """The doubt of a table with no result, and fewer than two counts."""


@dataclass
class ColumnMap:
    """The columns of each role, counted from 0, and what stands in the way of reading them."""

    roles: dict[str, tuple[int, ...]] = field(default_factory=dict)
    exclude: dict[int, frozenset[str]] = field(default_factory=dict)
    doubts: list[BadFile] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    named: int = 0  # columns found by their names
    lacking: bool = False  # a column that the settings give is not there
    kept: Kept = field(default_factory=Kept)
    lone_count: dict[str, tuple[int, ...]] = field(default_factory=dict)  # which defect types could complete
    derived: dict[int, Derived] = field(default_factory=dict)  # numbered on from the file's own columns
    complete: bool = False  # the table's header and chunks have the derived columns too
    by_types: bool = False  # each row is an item, and only its defect types say whether it failed

    @property
    def of_items(self) -> bool:
        return "result" in self.roles or self.by_types or bool(self.kept.tolerances and not self.counts)

    @property
    def sums_types(self) -> bool:
        """Whether a lot's defects are the sum of its defect types."""
        return bool(self.kept.defect_types) and len(self.counts) == 1 and "defects" not in self.roles

    def drop_settled_doubts(self) -> None:
        """Forget that there was nothing to count, if tolerances or defect types have been added since."""
        if self.kept.defect_types and not self.countable:
            self.roles |= self.lone_count
        if self.countable:
            self.doubts[:] = [doubt for doubt in self.doubts if not isinstance(doubt, _NothingToCount)]

    @property
    def countable(self) -> bool:
        return self.of_items or self.sums_types or sum(role in self.roles for role in COUNTS) >= 2

    @property
    def used(self) -> list[int]:
        """The columns that the table's chunks must have."""
        mapped = (column for columns in self.roles.values() for column in columns)
        found = [*self.exclude, *mapped, *self.kept.columns, *self.derived]
        return sorted({*self.in_file(found), *(self.derived if self.complete else ())})

    @property
    def needed(self) -> set[int]:
        """The file's columns that no row can do without."""
        mapped = {column for role, columns in self.roles.items() if role != "reason" for column in columns}
        return set(self.in_file(mapped if "result" in self.roles else mapped | self.kept.judged))

    @property
    def counts(self) -> set[int]:
        return {self.roles[role][0] for role in COUNTS if role in self.roles}

    def in_file(self, columns: Iterable[int]) -> list[int]:
        """The file's own columns that these are, or are extracted from."""
        roots = (self.derived[column].root if column in self.derived else column for column in columns)
        return [root for root in roots if isinstance(root, int)]

    def cell(self, cells: Sequence[str], column: int) -> str | None:
        """A column's value in a row as the file has it, or None if the row does not tell."""
        root = next(iter(self.in_file([column])), len(cells))
        if root >= len(cells):
            return None
        return self.derived[column].of(cells[root]) if column in self.derived else cells[root]


def map_columns(header: Sequence[str], source: Source, line: int | None, hints: bool = True) -> ColumnMap:
    """Map a header, whose names are blank if the file has none. Suggesting names, with `hints`, is slow."""
    return _Mapper([tidy(name) for name in header], source, line, hints).mapping


def column_finder(header: list[str], source: Source, line: int | None, mapping: ColumnMap) -> Find:
    """Finds further columns of a table that is mapped already. One that is missing becomes a doubt."""
    places = {name: place for place, name in enumerate(header)}

    def find(column: str | int, setting: str) -> int | None:
        if isinstance(column, str) and column in places and len(places) == len(header):
            return places[column]
        mapper = _Mapper(header, Source(header=source.header), line, True)
        mapper.mapping = ColumnMap()
        place, known = mapper._find(column, setting), {doubt.why for doubt in mapping.doubts}
        mapping.doubts += [doubt for doubt in mapper.mapping.doubts if doubt.why not in known]
        return place

    return find


def as_setting(header: Sequence[str], column: int) -> str | int:
    """How the settings would name a column."""
    name = header[column]
    return name if name and header.count(name) == 1 else column + 1


def wanted_names(source: Source) -> list[str]:
    """The columns that the settings name."""
    given = [value if isinstance(value, tuple) else (value,) for _, value in source.columns]
    given += [(extract.column,) for extract in source.extract.values()]
    named = [name for names in given for name in names if isinstance(name, str)]
    return [*named, *source.exclude, *kept_names(source)]


class _Mapper:
    def __init__(self, header: list[str], source: Source, line: int | None, hints: bool) -> None:
        self._header, self._source, self._line, self._hints = header, source, line, hints
        self.mapping = ColumnMap()
        self._roles = self.mapping.roles
        self._width = len(header)  # the derived columns are appended to the header
        self._extracted = {name_key(name): self._extract(name) for name in source.extract}
        self._given = {role: value for role, value in source.columns if value is not None}
        self._own_names = LAYOUT_ROLES.get(source.layout, {})
        if "tag" in self._own_names:  # the counts and the result are tags, not columns
            self._given = {r: value for r, value in self._given.items() if r not in (*COUNTS, "result")}
        for role, value in self._given.items():
            given = value if isinstance(value, tuple) else (value,)
            found = [self._find(column, f"columns.{role}") for column in given]
            if None not in found:
                self._roles[role] = tuple(column for column in found if column is not None)
        for name, values in source.exclude.items():
            by_number = name.isascii() and name.isdecimal() and int(name) > 0 and name not in header
            if (column := self._find(int(name) if by_number else name, "exclude")) is not None:
                known = self.mapping.exclude.get(column, frozenset())
                self.mapping.exclude[column] = known | {word(value) for value in values}
        # A column of the id may well be the machine or the time too.
        self._taken = {c for role, columns in self._roles.items() if role != "id" for c in columns}
        self.mapping.kept.add_source(source, header, self._find)
        self._taken |= {*self.mapping.kept.defect_types.values(), *self.mapping.kept.judged}
        ignored = {name_key(name) for name in source.ignore}
        self._headings = ["" if name_key(name) in ignored else heading(name) for name in header]
        for column, name in enumerate(header[: self._width] if self._extracted else ()):
            if name_key(name) in self._extracted:
                self._headings[column] = ""
        self._recognise()

    def _doubt(self, why: str, setting: str, suggestion: object = None) -> None:
        self.mapping.doubts.append(BadFile(self._line, why, setting, suggestion))

    def _derive(self, derived: Derived) -> int:
        self._header.append(derived.name)
        self.mapping.derived[len(self._header) - 1] = derived
        return len(self._header) - 1

    def _extract(self, name: str) -> int | None:
        start, patterns = recipe(name, self._source)
        root = place_column(start) or self._find_in_file(start, f"extract.{name}.from")
        return None if root is None else self._derive(Derived(name, root, patterns))

    def _find(self, column: str | int, setting: str) -> int | None:
        if self._extracted and isinstance(column, str) and name_key(column) in self._extracted:
            return self._extracted[name_key(column)]
        if (root := place_column(column)) and root not in self._header[: self._width]:
            known = [c for c, derived in self.mapping.derived.items() if derived.name == root]
            return known[0] if known else self._derive(Derived(root, root))
        return self._find_in_file(column, setting)

    def _find_in_file(self, column: str | int, setting: str) -> int | None:
        header = self._header[: self._width]
        if isinstance(column, int):
            if column <= len(header):
                return column - 1
            self.mapping.lacking = True
            has = display.count(len(header), "column")
            why = f"there is no column {column}, only {has}. Correct `{setting}` or `delimiter`."
            self._doubt(why, setting)
            return None
        found = [i for i, name in enumerate(header) if name == tidy(column)]
        found = found or [i for i, name in enumerate(header) if name_key(name) == name_key(column)]
        if found:
            self.mapping.named += 1
        if len(found) > 1:
            numbers = " and ".join(str(i + 1) for i in found[:10])
            why = f"columns {numbers} are all named {shown(column)}. Give `{setting}` the number of one."
            self._doubt(why, setting, found[0] + 1)
        elif not self._source.header and not any(header):
            self._doubt(f"with header = false, columns have no names. Give `{setting}` a number.", setting)
        elif not found:
            self.mapping.lacking = True
            names = [one_line(name[:60]) for name in header if name] if self._hints else []
            hint = nearest(column, names)
            self._doubt(f"no column is named {shown(column)}. {hint} Correct `{setting}`.", setting)
        return found[0] if found else None

    def _candidates(self, role: str) -> tuple[int, list[int]]:
        """The free columns with the best names for a role, and the rank of those names."""
        usual = COLUMN_NAMES.get(role, ())
        for rank, names in enumerate(usual + self._own_names.get(role, ())):
            if names.isdisjoint(self._headings):
                continue
            found = [i for i, name in enumerate(self._headings) if name in names and i not in self._taken]
            if found:
                return rank if rank < len(usual) else 1, found
        return len(usual), []

    def _either(self, columns: list[int]) -> str:
        names = [as_setting(self._header, column) for column in columns[:10]]
        return " or ".join(shown(name) if isinstance(name, str) else f"column {name}" for name in names)

    def _take(self, role: str, *choices: list[int]) -> None:
        """Give a role one column from each list of candidates."""
        chosen = tuple(columns[0] for columns in choices)
        if several := next((columns for columns in choices if len(columns) > 1), None):
            why = f"the `{role}` column could be {self._either(several)}. Say which with `columns.{role}`."
            if role in ("part", "lot", "reason"):
                self.mapping.remarks.append(f"{why} Until then none is read.")
                return
            names = [as_setting(self._header, column) for column in chosen]
            self._doubt(why, f"columns.{role}", names if len(names) > 1 else names[0])
        self._roles[role] = chosen
        self._taken.update(chosen)
        self.mapping.named += sum(column < self._width for column in chosen)

    def _recognise(self) -> None:
        if self._own_names:
            self._recognise_for_layout()
        if "machine" not in self._given and (found := self._candidates("machine")[1]):
            if self._source.machine is not None:
                found = [column for column in found if self._headings[column] in MACHINE_ITSELF]
                if found:
                    why = f"the column {self._either(found)} names the machines, so `machine` is not used."
                    self.mapping.remarks.append(f"{why} To use it, put that column in `ignore`.")
            if found:
                self._take("machine", found)
        if "time" not in self._given:
            self._recognise_time()
        if "result" not in {*self._given, *self._roles} and "tag" not in self._own_names:
            self._recognise_outcome()
        for role in ("part", "lot", "reason"):
            if role not in {*self._given, *self._roles} and (found := self._candidates(role)[1]):
                self._take(role, found)

    def _recognise_for_layout(self) -> None:
        def free(names: frozenset[str]) -> list[int]:
            return [c for c, name in enumerate(self._headings) if name in names and c not in self._taken]

        for role in OWN_ROLES:
            if role in self._own_names and role not in self._given and (found := self._candidates(role)[1]):
                self._take(role, found if role in Columns.model_fields else found[:1])
        if "check" in self._own_names and "result" not in self._given and (found := free(STEP_RESULT)):
            self._take("result", found)
        if (
            "reason" in self._own_names
            and "defects" not in self._given
            and not self._candidates("defects")[1]
        ):
            sizes = self._candidates("inspected")[1][:1] if "inspected" not in self._given else []
            if found := [column for column in free(AMOUNT) if column not in sizes]:
                self._take("defects", found)
                self._given["defects"] = found[0] + 1

    def _recognise_time(self) -> None:
        (rank, stamp), (_, date), (_, time) = (self._candidates(kind) for kind in ("stamp", "date", "time"))
        if date and time:
            self._take("time", date, time)
        elif time:
            self._take("time", (stamp if rank == 1 else []) + time)
        elif stamp and (rank == 1 or not date):
            self._take("time", stamp)
        elif date:
            self._take("time", date)

    def _recognise_outcome(self) -> None:
        given = [role for role in COUNTS if role in self._given]
        rank, result = self._candidates("result")
        if overall := [
            c for c, name in enumerate(self._headings) if name in OVERALL_RESULT and c not in self._taken
        ]:
            rank, result = min(rank, 1), overall
        kept, per_unit = self.mapping.kept, self._source.per_unit
        open_roles = [role for role in COUNTS if role not in given and not (per_unit and role == "good")]
        counts = {role: found for role in open_roles if (found := self._candidates(role)[1])}
        summed = bool(kept.defect_types) and "defects" not in counts
        if given or per_unit or (len(counts) + summed >= 2 and not (result and self._plainly_items(rank))):
            if not (given or per_unit) and result and rank < 2:
                self._doubt(
                    f"the rows could be items, with the result in {self._either(result)}, or lots. "
                    "Set `columns.result`, or `columns.inspected` with `columns.defects` or `columns.good`.",
                    "columns.result",
                )
            for role in list(counts)[: max(0, 2 - len(given))]:
                self._take(role, counts[role])
            self._remark_on_held_items(given)
        elif result and not (rank == _YES_OR_NO and "defects" in counts and self._is_plural(result)):
            self._take("result", result)
            if "inspected" in counts and self._candidates("inspected")[0] < 3:
                self.mapping.remarks.append(
                    f"each row counts as one item, whatever {self._either(counts['inspected'])} says. "
                    "Confirm that with `columns.result`, or map the counts of lots."
                )
        if not (self.mapping.countable or given):
            self._recognise_limits()
            self.mapping.by_types = bool(kept.defect_types) and not (
                self.mapping.countable or counts or per_unit
            )
        if not self.mapping.countable and not any(role not in self._roles for role in given):
            self.mapping.lone_count = {role: (found[0],) for role, found in counts.items() if not given}
            why = self._nothing_to_count(given or list(counts))
            self.mapping.doubts.append(_NothingToCount(self._line, why, "columns.result"))

    def _recognise_limits(self) -> None:
        for column, bounds in limit_columns(self._header, self._taken).items():
            self.mapping.kept.judge(column + 1, column, bounds, self._header)
            self.mapping.named += 1 + len(bounds.columns)

    def _remark_on_held_items(self, given: list[str]) -> None:
        ignored = {"defects", "good"}.isdisjoint(given) and {"inspected", "defects"} <= self._roles.keys()
        if ignored and (held := [c for c, name in enumerate(self._headings) if name in HELD_NAMES]):
            self.mapping.remarks.append(
                f"the items in {self._either(held[:1])} count as inspected, and not as defects. Confirm that "
                "with `columns.defects`, or count all that were not accepted with `columns.good`."
            )

    def _plainly_items(self, rank: int) -> bool:
        """Whether a result column, or settings for its values, outweigh weak names such as "n" and "d"."""
        if self._source.defective_values or self._source.good_values:
            return self._candidates("inspected")[0] == len(COLUMN_NAMES["inspected"]) - 1 and rank != 2
        return rank < 2 and self._candidates("defects")[0] >= 2 and self._candidates("good")[0] >= 2

    def _is_plural(self, columns: list[int]) -> bool:
        """Whether the column is "defects", which holds counts unless the settings give its values."""
        declared = self._source.defective_values or self._source.good_values
        return self._headings[columns[0]] == "defects" and not declared

    def _nothing_to_count(self, half: list[str]) -> str:
        names = [name for name in self._header[: self._width] if name]
        among = f" among {listing(names)}" if names and self._hints else ""
        if half:
            missing = "`columns.defects` or `columns.good`" if "inspected" in half else "`columns.inspected`"
            return (
                f"a lot needs two counts, and only `{half[0]}` was found{among}. "
                f"Set {missing}, or `columns.result` if each row is one item."
            )
        return (
            f"no column of results or counts was found{among}. Set `columns.result` for items, or "
            "`columns.inspected` with `columns.defects` or `columns.good` for lots"
            + (", and header = false if the file has no header." if names else ".")
        )
