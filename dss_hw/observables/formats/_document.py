"""A text file without its comments, blank rows and title."""

import functools
import re
from typing import NamedTuple

from dss_hw._errors import InputError
from dss_hw.observables.formats._cells import filled_cells, header_roles
from dss_hw.observables.formats._collecting import check_term_count
from dss_hw.observables.formats._numbers import Brackets, value_of

# A spreadsheet's #REF! or #N/A stands where a term was, so it is no comment.
_COMMENT_MARK = r"(?:#(?!N/A|[A-Z/0]{3,8}[!?])|//)"
# A spreadsheet may quote a comment, but a quoted key of JSON is none.
_COMMENT_LINE = re.compile(rf'^[ \t]*+(?:"(?![^"\n]*+" *+:))?{_COMMENT_MARK}.*', re.M)
_CODE_FENCE = re.compile(r"^```[a-z]*+ *+$", re.M)
_COMMENT_AT_END = re.compile(rf"(?<=[ \t]){_COMMENT_MARK}.*")
_CONTENT_LINE = re.compile(r'^[^\S\n]*+[,;"\t ]*+[^\s].*', re.M)
_SIGNS_OF_A_TERM = re.compile(
    r"^\W*[0-9]|^[-+({\[]|[*@\[\]]|\w\(|\b[IXYZixyz][ _]?\{?[0-9₀-₉]|Operator:"
)
_SIGNED_IN_BRACKETS = re.compile(r"""(?:^|[,;\t"']|[IXYZ0-9] )\s*+\(-[0-9.e+-]++\)""", re.I)
_TITLE_WORDS = {"hamiltonian", "observable", "observables", "title"}
_MOST_TITLE_LINES = 20
CUT_SHORT = "The file ends where a term should follow, so it may be cut short. Save it again."


class Line(NamedTuple):
    """A line of a file, numbered from 1."""

    number: int
    text: str


class Document:
    """A file's title, header and body. Comment lines are emptied, so that line numbers hold."""

    def __init__(self, text: str, format: str | None = None) -> None:
        self.text = _COMMENT_LINE.sub("", _CODE_FENCE.sub("", text))
        self._format = format

    @functools.cached_property
    def brackets(self) -> Brackets:
        """What they mean around a number. No spreadsheet would also write (-0.5)."""
        if self._format is not None:
            return "minus" if self._format == "spreadsheet" else "nothing"
        rows = (line.text for line in self.body) if "(-" in self.text else ()
        return "nothing" if any(map(_SIGNED_IN_BRACKETS.search, rows)) else "unknown"

    @functools.cached_property
    def lines(self) -> list[Line]:
        """The lines with content, without trailing comments and empty columns."""
        # No format takes more than two lines for a term.
        rows = sum(1 for _ in _CONTENT_LINE.finditer(self.text))
        check_term_count((rows - _MOST_TITLE_LINES) // 2)
        lines = []
        for number, line in enumerate(_COMMENT_AT_END.sub("", self.text).split("\n"), 1):
            if line.strip().strip(',;" \t'):
                lines.append(Line(number, line.rstrip().rstrip(",; \t")))
        if lines and re.fullmatch(r'"?sep=.?"?', lines[0].text):  # Excel's hint
            del lines[0]
        return lines

    @property
    def header(self) -> Line | None:
        return self._parts[0]

    @property
    def names_coefficients(self) -> bool:
        return bool(self.header and "real" in (header_roles(self.header.text) or ()))

    @property
    def body(self) -> list[Line]:
        """The lines below any title and header. There is at least one."""
        return self._parts[1]

    def body_text(self) -> str:
        """Return the body at its own line numbers, for formats whose terms may span lines."""
        rows = [""] * self.body[-1].number
        for number, text in self.body:
            text = text.strip()
            rows[number - 1] = text[1:-1] if text[0] == text[-1] == '"' else text
        return "\n".join(rows)

    def raw_body_text(self) -> str:
        """Return the same with commas and quotes untouched, for Python's literals."""
        skipped = self.body[0].number - 1
        return "\n" * skipped + _COMMENT_AT_END.sub("", self.text).split("\n", skipped)[-1]

    @functools.cached_property
    def _parts(self) -> tuple[Line | None, list[Line]]:
        top = self.lines[:_MOST_TITLE_LINES]
        ending = " ".join(line.text for line in self.lines[-2:])
        width = max(map(len, re.findall(r"\b[IXYZ]++\b", ending.upper())), default=0)
        headers = [i for i, line in enumerate(top) if header_roles(line.text)]
        header, start = None, 0
        for i, line in enumerate(top):
            if i in headers:
                header = line
            elif header or not _is_title(line.text, width, i < max(headers, default=0)):
                break
            start = i + 1
        if start == len(self.lines):
            raise InputError("The file holds no terms. For the zero operator, write 0.")
        return header, self.lines[start:]


def _is_title(line: str, width: int, is_above_header: bool) -> bool:
    """Tell prose from a mistyped term, which must stay and be refused. In doubt, it is a term."""
    if len(line) > 1000:
        return False
    words = re.findall(r"[^\W\d_]+", line.upper())
    prose = [word for word in words if 2 * sum(map(word.count, "IXYZ")) < len(word)]
    if any(word not in prose and abs(len(word) - width) <= 1 for word in words if width):
        return False
    columns = [column.strip('" ') for column in re.split("[,;\t]", line.upper())]
    if any(re.fullmatch("[IXYZ]+", column) or value_of(column) is not None for column in columns):
        return False
    cells = filled_cells(line) or [""]
    ends = (cells[0], cells[-1], line.split()[-1].strip('"'))
    numbers = [end for end in ends if value_of(end) is not None]
    if is_above_header:  # "Table 1" is a title there, but "offset -1.1" is a term anywhere.
        return all(map(str.isdigit, numbers)) and (bool(prose) or not words)
    if numbers or _SIGNS_OF_A_TERM.search(line.strip()):
        return False
    long_words = [word.lower() for word in prose if len(word) > 2]
    return len(long_words) > 1 or not _TITLE_WORDS.isdisjoint(long_words)
