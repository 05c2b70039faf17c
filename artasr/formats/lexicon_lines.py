"""Finding the word, the probability and the phones in each line of a lexicon, whichever tool wrote it."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import dropwhile
from typing import NamedTuple

from artasr.formats.notices import Notices

UNKNOWN_COLUMNS = ("word", "count", "phones")

_COLUMN_NAMES = {
    "word": re.compile(
        r"(?i)(words?|headwords?|tokens?|entry|entries|lemma|lexeme|item|term|form|spelling|ortho\w*|graphem\w*|"
        r"text|wort|mot|palabra|parola|palavra|woord|ord|слово)"
    ),
    "phones": re.compile(
        r"(?i)(\w+[ _])?(phon(es?|em\w*|etics?|ology|èmes)?|pron\w*|trans[ck]ri\w+|ipa|(x-?)?sampa|arpa(bet)?|"
        r"segments|aussprache|lautschrift|uitspraak|fonem\w+|транскрипция)( ?\(\w+\))?"
    ),
    "probability": re.compile(r"(?i)(\w+[ _])?(prob\w*|weight|p)"),
}
_TITLE_LINES = 5
_MOST_LINES_IN_A_CELL = 20
_SEPARATED = {mark: re.compile(rf'(?:"(?:[^"]|"")*+"|[^\s{mark}]*) ?\{mark}') for mark in ";,|"}
_FRACTION = re.compile(r"-?(?:\d*[.,]\d+(?:[eE][-+]?\d+)?|\d+[eE][-+]\d+|[01]\.)")
_OUTPUT_SYMBOL = re.compile(r"\[[^\[\]]*\]")  # HTK's
_NO_NUMBER = re.compile(r"(?i)nan|-?inf(inity)?|n/?a|null|none|#.{3,}|[-?]")  # as programs write one
_PROSE = re.compile(r"[^\W\d_]{5,}")  # longer than phones are

_TITLE = "line(s) are taken for a title or header, and left out"
_FURTHER_COLUMNS = "line(s) have further columns, which are left out"
_OTHER_SEPARATOR = "line(s) are parted at a comma or semicolon, unlike the rest"
_NO_PROBABILITY = "line(s) have a probability that is no usable number, so it is taken as 1; correct it"


class Line(NamedTuple):
    number: int
    text: str
    word: str  # several words have spaces between them
    phones: list[str]
    weight: float | None = None  # a probability, a count or a log probability


class _Row(NamedTuple):
    number: int
    text: str
    cells: list[str]  # just one if only spaces part the line


def read_lines(texts: dict[int, str], notices: Notices) -> Iterator[Line]:
    """Take apart the lines, given by their numbers, that are not comments. Each may have its own layout."""
    rows = _rows(texts)
    place, columns = _find_header(rows)
    if columns:
        header, entries = rows[place], [row for row in rows[place + 1 :] if row.text != rows[place].text]
        # What stands above the header is a title, unless it is parted into the same columns.
        titles = [row for row in rows[:place] if not 1 < len(_filled(row)) == len(_filled(header))]
        for row in titles:
            notices.add(_TITLE, row.text, row.number)
        rows = [*(row for row in rows[:place] if row not in titles), *entries]
        if _cells_or_words(header) == list(UNKNOWN_COLUMNS):
            return _unknown_words(rows, notices)
        if len(header.cells) > 1:
            return _by_columns(rows, columns, notices)
    elif rows and _is_title(rows[0], rows[1:]):
        notices.add(_TITLE, rows[0].text, rows[0].number)
        rows = rows[1:]
    return _Layout(rows, notices).lines()


def _rows(texts: dict[int, str]) -> list[_Row]:
    mark = _separator([text.strip() for text in texts.values() if "\t" not in text][:1000])
    rows = []
    for number, text in (_with_whole_cells(texts, mark) if mark else texts).items():
        if "\t" in text:
            cells = [_unquoted(cell.strip()) for cell in text.split("\t")]
        elif mark and mark in text:
            cells = [cell.strip() for cell in next(csv.reader([text], delimiter=mark, skipinitialspace=True))]
        else:
            cells = [text.strip()]
        if any(cells):
            rows.append(_Row(number, text.strip(), cells))
    return rows


def _with_whole_cells(texts: dict[int, str], mark: str) -> dict[int, str]:
    """Join the lines of a quoted cell that has line breaks in it, as a spreadsheet's notes may."""
    joined, numbers = dict(texts), list(texts)
    for place, number in enumerate(numbers):
        if number in joined and f'{mark}"' in texts[number] and texts[number].count('"') % 2:
            later = numbers[place + 1 : place + _MOST_LINES_IN_A_CELL]
            end = next((count for count, one in enumerate(later, 1) if texts[one].count('"') % 2), 0)
            if end and f'{mark}"' not in texts[later[end - 1]]:
                joined[number] = " ".join([texts[number], *(joined.pop(one) for one in later[:end])])
    return joined


def _separator(texts: Sequence[str]) -> str | None:
    """The mark that parts a header, or that follows the word in most lines."""
    for mark in _SEPARATED:
        if any(_named_columns(text.split(mark)) for text in texts[:_TITLE_LINES]):
            return mark
    votes = {mark: sum(bool(start.match(text)) for text in texts) for mark, start in _SEPARATED.items()}
    mark = max(votes, key=votes.__getitem__)
    return mark if 2 * votes[mark] >= len(texts) > 0 else None


def _unquoted(cell: str) -> str:
    is_quoted = len(cell) > 2 and cell[0] == cell[-1] == '"'
    return cell[1:-1].replace('""', '"').strip() if is_quoted else cell


def _filled(row: _Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _cells_or_words(row: _Row) -> list[str]:
    return _filled(row) if len(row.cells) > 1 else row.cells[0].split()


def _find_header(rows: Sequence[_Row]) -> tuple[int, dict[str, int]]:
    """The place of a row that names the word's and the phones' columns, and those columns by their roles."""
    for place, row in enumerate(rows[:_TITLE_LINES]):
        if columns := _named_columns(row.cells if len(row.cells) > 1 else row.cells[0].split()):
            return place, columns
    return 0, {}


def _named_columns(names: Sequence[str]) -> dict[str, int]:
    """The first column of each role, if these are a header's cells. Columns of no use have the role "other"."""
    columns: dict[str, int] = {}
    for column, name in enumerate(names):
        if name := name.strip("#*:<>[]\"' "):
            roles = (role for role, pattern in _COLUMN_NAMES.items() if pattern.fullmatch(name))
            columns.setdefault(next(roles, "other"), column)
    return columns if "word" in columns and "phones" in columns else {}


def _is_title(row: _Row, others: Sequence[_Row]) -> bool:
    """Whether a first row has words where the others have phones, as a header in any language does."""
    own = " ".join(row.cells).split()[1:]
    used = Counter(symbol for other in others[:1000] for symbol in " ".join(other.cells[:2]).split()[1:])
    names = [name for name in own if _PROSE.search(name) or _COLUMN_NAMES["phones"].fullmatch(name)]
    is_prose = bool(names) and not any(symbol in used for symbol in own)
    is_event = not row.text[0].isalpha() and len(own) == 1  # as in "[noise] garbage"
    return is_prose and not is_event and 4 * sum(bool(_PROSE.search(symbol)) for symbol in used) < len(used)


def _by_columns(rows: Sequence[_Row], columns: dict[str, int], notices: Notices) -> Iterator[Line]:
    used = {columns[role] for role in _COLUMN_NAMES if role in columns}
    if columns == {"word": 0, "phones": 1}:  # such a header tells nothing, and phones may fill a cell each
        yield from _Layout(rows, notices).lines()
        return
    loose = _Layout([row for row in rows if len(row.cells) == 1], notices)  # added from elsewhere
    for row in rows:
        if len(row.cells) == 1:
            yield loose.line(row)
            continue
        cells = {role: "".join(row.cells[column : column + 1]) for role, column in columns.items()}
        if any(cell for column, cell in enumerate(row.cells) if column not in used):
            notices.add(_FURTHER_COLUMNS, row.text, row.number)
        weight = _weight(cells["probability"], row, notices) if cells.get("probability") else None
        yield Line(row.number, row.text, cells["word"], cells["phones"].split(), weight)


def _unknown_words(rows: Sequence[_Row], notices: Notices) -> Iterator[Line]:
    """A corrected list of unknown words, whose cells were guarded against being run as formulas."""
    for row in rows:
        word, *rest = (re.sub("^'(?=[-=+@])", "", cell) for cell in _cells_or_words(row))
        rest = rest[1:] if rest and rest[0].isdecimal() else rest  # a word added by hand may have no count
        if phones := " ".join(rest).split():
            yield Line(row.number, row.text, word, phones)
        else:
            notices.add("word(s) have no phones yet, so they are left out; add theirs", row.text, row.number)


def _weight(text: str, row: _Row, notices: Notices) -> float | None:
    try:
        weight = float(text.replace(",", ".").removesuffix("%"))
    except ValueError:
        weight = math.nan
    if math.isfinite(weight):
        return weight
    notices.add(_NO_PROBABILITY, row.text, row.number)
    return None


def _is_fraction(symbol: str) -> bool:
    return symbol[-1:] in "0123456789." and _FRACTION.fullmatch(symbol) is not None


@lru_cache(10_000)
def _is_number(symbol: str) -> bool:
    return symbol.isdecimal() or _is_fraction(symbol)


class _Layout:
    """What the whole of a file without a header tells about a line that could be read in two ways."""

    def __init__(self, rows: Sequence[_Row], notices: Notices) -> None:
        self._rows, self._notices = rows, notices
        self._phones: set[str] = set()  # symbols that follow a phone, and so are phones themselves
        self._has_fractions, self._has_spaced_phones, self._all_numbered = False, False, True
        columns: Counter[int] = Counter()
        wide = [cells[1] for cells in map(_filled, rows[:1000]) if len(cells) > 2]
        self._has_number_column = 2 * sum(map(_is_fraction, wide)) >= len(wide) > 0
        for row in rows:
            first, *cells = _filled(row)
            symbols = " ".join(cells).split() if cells else first.split()[1:]
            if symbols and len(cells) < 2 and not _is_number(symbols[0]):  # the usual line
                self._phones.update(symbols)
                self._has_spaced_phones |= bool(cells) and len(symbols) > 1
                self._all_numbered = False
                continue
            start = next(
                (place for place, symbol in enumerate(symbols) if not _is_number(symbol)), len(symbols)
            )
            self._has_fractions |= any(map(_is_fraction, symbols[:start]))
            self._all_numbered &= 0 < start < len(symbols)
            texts = [cell for cell in cells if not _is_number(cell)]
            self._phones.update(
                dropwhile(_is_number, texts[0].split()) if texts else symbols[start:] or symbols[-1:]
            )
            self._has_spaced_phones |= bool(texts) and " " in texts[0]
            columns.update(
                place for place, text in enumerate(texts) if " " in text and not _PROSE.search(text)
            )
        # A part of speech may stand between the word and its phones.
        column, count = columns.most_common(1)[0] if columns else (0, 0)
        self._phone_column = column if 2 * count > len(rows) and not self._has_spaced_phones else 0

    def lines(self) -> Iterator[Line]:
        return map(self.line, self._rows)

    def line(self, row: _Row) -> Line:
        first, *cells = _filled(row)
        word, *symbols = first.split()
        if not cells:
            word, symbols = self._parted_otherwise(row, _unquoted(word), symbols)
        elif symbols and not self._continues(symbols, cells):
            return Line(row.number, row.text, first, " ".join(cells).split())
        if self._has_number_column and len(cells) > 1 and _NO_NUMBER.fullmatch(cells[0]):
            self._notices.add(_NO_PROBABILITY, row.text, row.number)
            cells[0] = "1.0"
        usual = [*symbols, *"".join(cells).split()] if not cells or (len(cells) == 1 and not symbols) else []
        if usual and usual[0][0].isalpha() and not _is_number(usual[-1]):
            return Line(row.number, row.text, word, usual)
        start = 0 if symbols else self._first_phone_cell(cells)
        if start == 0:
            return self._from_symbols(row, word, symbols + self._phone_cells(row, cells))
        numbers = list(filter(_is_number, cells[:start]))
        weight = _weight(numbers[0], row, self._notices) if numbers else None
        return Line(row.number, row.text, word, self._phone_cells(row, cells[start:]), weight)

    def _first_phone_cell(self, cells: Sequence[str]) -> int:
        """How many cells hold only a probability or HTK's output symbol, where the columns make that plain."""
        for place, cell in enumerate(cells):
            if not _is_number(cell) and not _OUTPUT_SYMBOL.fullmatch(cell):
                return 0 if self._is_spread(cells) else place
        is_one_digit_phone = self._has_spaced_phones and len(cells) in (2, 5) and cells[-1] in self._phones
        return len(cells) - 1 if is_one_digit_phone else 0

    def _from_symbols(self, row: _Row, word: str, symbols: list[str]) -> Line:
        """Read what follows the word, with no columns to go by."""
        if len(symbols) > 1 and _OUTPUT_SYMBOL.fullmatch(symbols[0]):
            symbols = symbols[1:]
        count = self._leading_numbers(symbols)
        weight = _weight(symbols[0], row, self._notices) if count else None
        phones = symbols[count:]
        while phones and _is_fraction(phones[-1]):
            phones.pop()
        if len(phones) < len(symbols) - count:
            self._notices.add(_FURTHER_COLUMNS, row.text, row.number)
        return Line(row.number, row.text, word, phones, weight)

    def _parted_otherwise(self, row: _Row, word: str, symbols: list[str]) -> tuple[str, list[str]]:
        """A spreadsheet's line among others, in which the first phone sticks to the word."""
        for mark in ",;":
            start, _, end = word.partition(mark)
            if start.isalpha() and (
                end in self._phones or (symbols and end.isupper() != start.isupper() and end)
            ):
                self._notices.add(_OTHER_SEPARATOR, row.text, row.number)
                return start, [end, *symbols]
        return word, symbols

    def _continues(self, symbols: Sequence[str], cells: Sequence[str]) -> bool:
        """Whether what follows the word before the first tab is a probability or phones, and not more words."""
        if all(map(_is_number, symbols)):
            is_certain = symbols == ["1"] and not _is_number(cells[0])
            return is_certain or any(map(_is_fraction, symbols))
        if _is_fraction(symbols[0]) or _OUTPUT_SYMBOL.fullmatch(symbols[0]):
            return True
        return not self._has_spaced_phones and self._phones.issuperset(symbols)

    def _is_spread(self, cells: Sequence[str]) -> bool:
        """Whether each phone has a cell of its own."""
        if any(" " in cell for cell in cells):
            return False
        if self._has_spaced_phones:
            return self._phones.issuperset(cells)
        return not self._phone_column and not any(_PROSE.search(cell) for cell in cells[1:])

    def _phone_cells(self, row: _Row, cells: list[str]) -> list[str]:
        if len(cells) < 2 or self._is_spread(cells) or all(map(_is_number, cells[0].split())):
            return " ".join(cells).split()
        self._notices.add(_FURTHER_COLUMNS, row.text, row.number)
        return cells[min(self._phone_column, len(cells) - 1)].split()

    def _leading_numbers(self, symbols: Sequence[str]) -> int:
        """How many symbols are probabilities: one, or four with those of silence. SAMPA has digits as phones."""
        count = next((place for place, symbol in enumerate(symbols) if not _is_number(symbol)), len(symbols))
        if count == 0:
            return 0
        last_fraction = max((place + 1 for place in range(count) if _is_fraction(symbols[place])), default=0)
        could_have_four = count >= 4 and len(symbols) > 4
        if last_fraction:
            return max(last_fraction, 4 * could_have_four)
        is_arpabet = count < len(symbols) and all(symbol.isupper() for symbol in symbols[count:])
        is_unlike_phones = symbols[0] not in self._phones and (
            (self._has_fractions and symbols[0] in ("0", "1")) or (is_arpabet and max(map(len, symbols)) > 1)
        )
        is_column = self._all_numbered and (
            symbols[0] in ("0", "1") or len(symbols[0]) > 1 or len(self._rows) > 20
        )
        return (4 if could_have_four else 1) if len(symbols) > 1 and (is_unlike_phones or is_column) else 0
