"""Which of the rows under a header belong to its table."""

from __future__ import annotations

import re

import numpy as np
import pyarrow.compute as pc

from simexp.base.arrays import Array
from simexp.errors import ConfigError
from simexp.tables.cells import Body, Notes, line_ranges, mask
from simexp.tables.headers import Header
from simexp.tables.numbers import is_number, is_word
from simexp.tables.settings import ReadOptions
from simexp.tables.totals import inner_totals, refuse_totals

_NOTE = re.compile(r"[^\W\d]{3}.*[ :]")
_YEAR = re.compile(r"(1[6-9]|2[01])\d\d")


def table_rows(header: Header, body: Body, options: ReadOptions, notes: Notes) -> Body:
    """The body without empty rows, comments, repeats of the header and notes below.

    A second table, or a row of totals, is refused.
    """
    rows = _Rows(header, body, options, notes)
    count = len(rows.places)
    if options.rows is not None:
        rows.cut(options.rows, "past `rows`", usual=True)
    rows.refuse_second_table()
    if options.rows is None or len(rows.places) < options.rows:
        rows.drop_notes()
    if not len(rows.places):
        raise ConfigError("it has a header but no rows")
    table = body.only(rows.places)
    faulty = sorted(set(body.faults).intersection(table.lines.tolist() if body.faults else ()))
    if faulty:
        raise ConfigError(body.faults[faulty[0]])
    if options.rows is None:
        refuse_totals(table, header.numeric, notes)
    elif options.rows < count and (lines := inner_totals(table, header.numeric, notes)):
        notes.add(f"kept the totals in {line_ranges(lines)} (to drop them, list them in `skip`)")
    rows.note_the_rest()
    return table


class _Rows:
    def __init__(self, header: Header, body: Body, options: ReadOptions, notes: Notes) -> None:
        self._header, self._body, self._notes = header, body, notes
        self._numeric = [k for k in header.numeric if k < len(body.columns)]
        self._filled = np.zeros(len(body.lines), dtype=np.int32)
        for column in body.columns:
            self._filled += pc.binary_length(column.texts).to_numpy() > 0
        self._filled[np.isin(body.lines, list(body.faults))] += 1
        listed = options.skipped  # a number of lines is skipped before the header is looked for
        is_skipped = np.isin(body.lines, [] if isinstance(listed, range) else list(listed))
        self._is_empty = (self._filled == 0) & ~is_skipped
        self._is_comment, self._is_repeat = self._comments(options.comment), self._repeats()
        self._is_repeat &= ~self._is_comment
        # With an empty line after every row, one says nothing.
        is_spaced = self._is_empty.sum() > max(2, 0.4 * len(body.lines))
        self._follows_gap = np.append(False, self._is_empty[:-1]) & (not is_spaced)
        is_row = ~(is_skipped | self._is_empty | self._is_comment | self._is_repeat)
        self._end = len(body.lines)
        if len(body.columns) == 1 and not is_spaced and is_row.any():
            # In one column, that is how a missing value is written.
            first, last = np.flatnonzero(is_row)[[0, -1]]
            is_row[first:last] |= self._is_empty[first:last]
        self.places = np.flatnonzero(is_row)

    def _comments(self, mark: str | None) -> Array:
        firsts = self._body.columns[0].texts
        if mark is not None:
            return mask(pc.starts_with(firsts, mark)) & bool(mark)
        is_bare = mask(pc.equal(firsts, "#"))
        if self._header.names[0] and 0 not in self._numeric:  # it may be a value
            is_bare &= (self._filled == 1) | np.isin(
                self._body.lines, [*self._body.faults, *self._body.short]
            )
        return np.asarray(mask(pc.starts_with(firsts, "# ")) | is_bare)

    def _repeats(self) -> Array:
        """Files that were joined end to end have them, perhaps with a byte-order mark."""
        cells, columns = self._header.cells, self._body.columns
        if not cells:
            return np.zeros(len(self._body.lines), dtype=bool)
        last = max(k for k, cell in enumerate(cells) if cell)
        is_repeat = mask(pc.equal(columns[last].texts, cells[last]))
        if not self._numeric and len(cells) == 1:  # the word may be a value too
            is_repeat[:] = False
        for place in np.flatnonzero(is_repeat).tolist():
            row = [cell.lstrip("\ufeff") for cell in self._body.row(place)]
            is_repeat[place] = row[: len(cells)] == cells
        return is_repeat

    def cut(self, count: int, why: str, usual: bool = False) -> None:
        if count < len(self.places):
            self._end = int(self.places[count - 1]) + 1 if count else 0
            self._notes.skipped(self._body.lines[self.places[count:]], why, usual)
            self.places = self.places[:count]

    def _has_number(self, place: int) -> bool:
        row = self._body.row(place)
        return any(is_number(row[k]) for k in self._numeric)

    def _is_text(self, place: int) -> bool:
        """Whether it has words where the rows have numbers, and no number there."""
        row = self._body.row(place)
        return any(is_word(row[k]) for k in self._numeric) and not self._has_number(place)

    def _is_title(self, place: int) -> bool:
        return bool(
            self._filled[place] == 1 and len(self._body.columns) > 1 and not self._has_number(place)
        )

    def refuse_second_table(self) -> None:
        """It starts with a header or a title, after an empty line or a title, and has numbers."""
        body, places = self._body, self.places[self._filled[self.places] > 0]
        if not len(places):
            return
        is_short = np.isin(body.lines, list(body.short))
        after_short = np.append(False, is_short[:-1] & (self._filled[:-1] == 1))
        suspects = (
            (self._follows_gap | is_short | after_short | self._is_repeat)
            & (self._filled > 0)
            & ~self._is_comment
        )
        for place in np.flatnonzero(suspects[: places[-1] + 1]).tolist():
            if place <= places[0]:
                continue
            if self._follows_gap[place] and self._starts_another_kind(place, places):
                raise self._second_table(place, int(np.searchsorted(self.places, place)))
            if place == places[-1]:
                continue
            is_titled = self._is_title(place - 1) and not self._is_comment[place - 1]
            if self._is_repeat[place]:
                starts_table = self._follows_gap[place] or is_titled
            else:
                is_titled = self._is_title(place) and self._follows_gap[place]
                is_headed = is_titled and (self._is_text(place + 1) or self._is_repeat[place + 1])
                starts_table = self._is_text(place) or is_headed
            later = places[np.searchsorted(places, place, "right") :][:20]
            if starts_table and (not self._numeric or any(map(self._has_any_number, later))):
                count = int(np.searchsorted(self.places, place))
                raise self._second_table(place, count - int(self._is_repeat[place] and is_titled))

    def _starts_another_kind(self, place: int, places: Array) -> bool:
        """With other years as its header; or as pairs of a name and a number, under numbers."""
        row, cells = self._body.row(place), self._header.cells
        if self._is_repeat[place] or not self._has_number(place):
            return False
        if cells and is_word(cells[0]) and row[0] == cells[0] and any(map(is_number, cells)):
            return True
        years = [k for k, cell in enumerate(cells[: len(row)]) if _YEAR.fullmatch(cell)]
        if len(years) > 1 and all(_YEAR.fullmatch(row[k]) for k in years):
            return True
        split = int(np.searchsorted(places, place))
        above, below = places[:split][-20:], places[split:][:20]
        are_numbers = all(is_number(self._body.row(other)[0]) for other in above)
        return are_numbers and all(is_word(self._body.row(other)[0]) for other in below)

    def _second_table(self, place: int, count: int) -> ConfigError:
        return ConfigError(
            f"another table seems to start at line {self._body.lines[place]}; set `rows` to "
            f"{count} for the first, `header` to its line for the other, or `skip` to the lines "
            "between them to pool the two"
        )

    def _has_any_number(self, place: int) -> bool:
        return any(map(is_number, self._body.row(place)))

    def drop_notes(self) -> None:
        """The last rows, if they have no numbers, and are remarks or follow an empty line."""
        count = end = len(self.places)
        are_remarks = True
        for end in range(len(self.places) - 1, max(len(self.places) - 200, 0), -1):
            place = self.places[end]
            if self._has_number(place):
                break
            first = self._body.row(place)[0]
            is_remark = (
                self._is_title(place)
                or self._body.lines[place] in self._body.short
                or self._body.lines[place] in self._body.faults
            )
            are_remarks = are_remarks and is_remark and bool(_NOTE.search(first))
            is_set_off = self._numeric and self._follows_gap[place] and self._filled[place]
            if are_remarks or (is_set_off and (self._is_text(place) or self._is_title(place))):
                count = end
        while count > 1 and not self._filled[self.places[count - 1]]:
            count -= 1
        self.cut(count, "notes below the table")

    def note_the_rest(self) -> None:
        lines, end = self._body.lines, self._end
        is_empty = self._is_empty.copy()
        is_empty[self.places] = False
        self._notes.skipped(lines[:end][self._is_comment[:end]], "comments")
        self._notes.skipped(lines[:end][self._is_repeat[:end]], "the header again")
        # Between rows it may be one whose values are all missing, which matters in a series.
        is_inside = is_empty[self.places[0] : self.places[-1]].any() and self._follows_gap.any()
        self._notes.skipped(lines[:end][is_empty[:end]], "empty", usual=not is_inside)
        if short := self._body.short.intersection(
            lines[self.places].tolist() if self._body.short else ()
        ):
            self._notes.add(f"took the absent last fields of {line_ranges(short)} as missing")
