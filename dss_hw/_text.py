"""The one place where a user's file becomes text."""

import codecs
import contextlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dss_hw import _limits
from dss_hw._errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_FORMS = {
    "\r\n": "\n",
    "\r": "\n",
    "\N{MINUS SIGN}": "-",
    "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ",
    "\N{ZERO WIDTH SPACE}": "",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",  # the byte-order mark of a file appended to another
}
_JSON_STRING_OR_BRACE = re.compile(r'("(?:[^"\\]|\\.)*+")(\s*+:)?|[{}]')


class LineError(InputError):
    """A fault at one line of a file. `naming` puts the file's name in front."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line = line
        self.cause = cause

    def __str__(self) -> str:
        return f"line {self.line}: {self.cause}"


class LineCounter:
    """Line numbers for positions that only move forward, in linear time overall."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0
        self._line = 1

    def at(self, position: int) -> int:
        self._line += self._text.count("\n", self._position, position)
        self._position = max(position, self._position)
        return self._line

    def of_next(self, word: str) -> int:
        """Move past the next `word`. After one miss, the line stays where it was."""
        start = self._text.find(word, self._position)
        if start < 0:
            self._position = len(self._text)
        return self.at(start + len(word)) if start >= 0 else self._line


@contextlib.contextmanager
def naming(source: PathLike) -> Iterator[None]:
    """Put a file's name, or another place, before the message of any InputError."""
    try:
        yield
    except InputError as error:
        joint = ", " if isinstance(error, LineError) else ": "
        raise InputError(f"{source}{joint}{error}") from error


def excerpt(text: str) -> str:
    """Quote a piece of a file, short enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:60] + "…")


def read_bytes(path: PathLike) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    try:
        size = Path(path).stat().st_size
        if size > _limits.FILE_BYTES:
            raise InputError(
                f"{path} has {size:,} bytes, and files are limited to {_limits.FILE_BYTES:,}. "
                "Check that it is the right file, or split it."
            )
        with open(path, "rb") as file:
            # A pipe has no size. Asking a plain file for the limit would reserve that much memory.
            return file.read(-1 if size else _limits.FILE_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def decode(data: bytes, path: PathLike, *, lenient: bool = False) -> str:
    """Return text with Unix line ends and an ASCII minus, from UTF-8, UTF-16 or UTF-32.

    `lenient` turns the letters of a legacy code page into U+FFFD. It suits formats whose data is
    ASCII, where they are harmless in a comment and refused anywhere else.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, "replace" if lenient and encoding == "utf-8-sig" else "strict")
    except UnicodeDecodeError as error:
        raise _not_text(path, data.count(b"\n", 0, error.start) + 1) from error
    for form, plain in _PLAIN_FORMS.items():
        text = text.replace(form, plain)
    if "\0" in text:
        raise _not_text(path, text.count("\n", 0, text.index("\0")) + 1)
    return text.removesuffix("\x1a")  # DOS's end-of-file mark


def read_text(path: PathLike) -> str:
    return decode(read_bytes(path), path)


def parse_json(text: str) -> Any:
    """Return plain lists and dicts. A repeated key is refused: JSON would keep only its last."""

    def checked(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            raise _repeated_key(text)
        return entries

    try:
        return json.loads(text, object_pairs_hook=checked)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise LineError(
            error.lineno, f"This is not valid JSON ({error.msg}, column {error.colno}). Correct it."
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(
            "The JSON is nested too deeply or holds too long a number. Check that it is the "
            "right file."
        ) from error


def _repeated_key(text: str) -> LineError:
    open_objects: list[set[str]] = []
    for match in _JSON_STRING_OR_BRACE.finditer(text):
        if match[0] == "{":
            open_objects.append(set())
        elif match[0] == "}":
            open_objects.pop()
        elif match[2]:
            if (key := json.loads(match[1])) in open_objects[-1]:
                break
            open_objects[-1].add(key)
    return LineError(
        LineCounter(text).at(match.start()),
        f"The key {excerpt(key)} appears twice, so one value would be lost. Merge the two.",
    )


def _not_text(path: PathLike, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8."
    )
