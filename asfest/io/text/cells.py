"""Decode a text file and split it into cells, and read a number however it is spelled."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache, partial

from asfest.provenance import FormatError

_REAL = r"(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_UNIT_FIRST = re.compile(rf"(?<![a-z\d.])1?[ij]\*?(-?{_REAL})$")
_UNIT_LAST = re.compile(r"\*?(?:\*1[ij]|im|[ij])$")
_PAIR = re.compile(rf"\(\s*([+-]?{_REAL})(?:\s*+,| )\s*+([+-]?{_REAL})\s*\)", re.IGNORECASE)
_BARE_PAIRS = re.compile(r"(?:[^\s,;]*\d,[^\s,;]*\d(?:[\s;]+|$)){2,}")
_LOOSE_SIGN = re.compile(
    rf"(?<=[\d.nf]) *([+-]) *(?=-?{_REAL} ?\*?(?:1?[ij]|im)\b|[ij]\*?[\d.])", re.IGNORECASE
)
_LOOSE_UNIT = re.compile(r" (?<=[\d.] )(?=(?:[ij]|im)\b)", re.IGNORECASE)
_LIST_START = re.compile(
    r"^[ \t]*(?:\w+ *= *)?(?:[\w.]*array\()?(?=\[[\s\[(]*[+-]?\.?\d[^\]:/]{0,200}+(?![:/]))", re.M
)
_ACCOUNTING = re.compile(r"\(\s*[\d.][\d.,]*(e[+-]?\d+)?\s*\)|[\d.][\d.,]*(e[+-]?\d+)?-", re.IGNORECASE)
_LONGEST_NUMBER = 700
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "#num!", "#div/0!", "#value!", "nan(ind)"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u201c": '"', "\u201d": '"', "\f": "\n"}
    | dict.fromkeys("\ufeff\u200b\x1a")
)

STARTS_AS_NUMBER = re.compile(r"\(?[+-]?(\.?\d|\.?$)")

Line = tuple[int, list[str]]


def decode(data: bytes) -> str:
    """The text, with plain signs, spaces and line ends. Numbers read the same in every 8-bit code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) // 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n?", "\n", unicodedata.normalize("NFKC", text).translate(_PLAIN))


def is_text(start: bytes) -> bool:
    """Whether a file's first bytes decode to text."""
    return not re.search(r"[\x00-\x08\x0e-\x1f\x7f]", decode(start))


def number(cell: str) -> complex | float | None:
    """The value in a cell: NaN if it is marked as missing, None if it is not a number."""
    text = cell.strip("()'\" \t").lower()
    if "_" in text or text in ("i", "j", "im") or len(text) > _LONGEST_NUMBER:  # Python reads 1_0 and j
        return None
    if text in _MISSING:
        return float("nan")
    if text[-1] not in "ij" and (value := _converted(float, text)) is not None:
        return None if cell[0] == "(" and value.real > 0 else value  # spreadsheets put negatives in brackets
    if text[-1] in "ij" and (value := _converted(complex, text[:-1] + "j")) is not None:
        return value
    text = re.sub(r" *([+*-]) *| (?=[ij])", r"\1", text.replace(",", "."))
    text = text.replace("d", "e").replace("*^", "e")
    text = _UNIT_LAST.sub("j", _UNIT_FIRST.sub(r"\1j", text)).replace("+-", "-")
    return _converted(complex if text.endswith("j") else float, text)


@lru_cache(maxsize=1024)  # each candidate separator, and each search for titles, meets the same cells
def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number. That includes (0.5) and 0.5- for −0.5, which are not read."""
    if cell[:1] in "iI" and cell[1:].isdigit():  # the title of an in-phase column, though it reads as i·n
        return False
    return number(cell) is not None or bool(_ACCOUNTING.fullmatch(cell))


def split_lines(text: str) -> list[Line]:
    """The number and the cells of each line that is not blank. Comments stay, as they may name columns."""
    lines = [(at, _joined_pairs(line)) for at, line in _without_brackets(text) if line.strip()]
    sample = [line[:2000] for _, line in lines if not is_comment(line)][-12:]

    def share_of_numbers(split: Callable[[str], list[str]]) -> float:
        cells = [cell for line in sample for cell in split(line)[: 20 if len(line) == 2000 else None] if cell]
        return sum(map(is_number, cells)) / max(len(cells), 1)

    # The first of equals wins, so 1,5 alone is two numbers and 1,5;2,5 has decimal commas.
    splitters: list[Callable[[str], list[str]]] = [partial(_split_at, mark) for mark in ",;\t|"]
    split = max([*splitters, _split_at_spaces], key=share_of_numbers)
    cells = [(at, split(line)) for at, line in lines]
    return [(at, row) for at, row in cells if any(row)]


def is_comment(line: str) -> bool:
    """Whether a line, or its first cell, starts a comment."""
    return bool(re.match(r"\s*(%|//|#(?!N/A|NUM!|DIV/0!|VALUE!))", line))


def _joined_pairs(line: str) -> str:
    """Rewrite (re,im), and re,im between spaces or semicolons, as complex numbers."""
    if "." in line and _BARE_PAIRS.fullmatch(line.strip()):  # without a point, they are decimal commas
        line = re.sub(r"[^\s;]+", r"(\g<0>)", line)
    return _PAIR.sub(r"\1+\2j", line)


def _converted(kind: Callable[[str], complex], text: str) -> complex | None:
    try:
        return kind(text)
    except ValueError:
        return None


def _split_at(mark: str, line: str) -> list[str]:
    line = line.rstrip("; ") if mark != ";" else line
    quoted = '"' in line and len(line) < csv.field_size_limit()
    cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True)) if quoted else line.split(mark)
    return [cell.strip() for cell in cells]


def _split_at_spaces(line: str) -> list[str]:
    line = re.sub("  +", " ", line.rstrip("; ")).replace("( ", "(").replace(" )", ")")
    if any(loose in line for loose in (" +", " -", "+ ", "- ")):  # the pattern is slow
        line = _LOOSE_SIGN.sub(r"\1", line)
    return _LOOSE_UNIT.sub("", line).split()


def _without_brackets(text: str) -> list[tuple[int, str]]:
    """Numbered lines, with a printed list, a NumPy array or a MATLAB literal rewritten as one row a line."""
    text = re.sub(r"np\.complex\d+", "", text).translate(str.maketrans("{}", "[]"))
    opening = _LIST_START.search(text)
    if not opening:
        return list(enumerate(text.split("\n"), 1))
    at, body = text.count("\n", 0, opening.end()) + 1, text[opening.end() :]
    if body.count("[") != body.count("]"):
        raise FormatError("its brackets do not close: it may be cut short")
    if re.match(r"(\[\s*){3}", body):
        raise FormatError("text can hold two axes at most; save this array as .npy or .mat")
    groups = re.findall(r"\[([^\[\]]*)\]", body)
    if not re.match(r"\[\s*\[", body) and re.search(r"\][^\n]*\[", body):  # brackets round each number
        return list(enumerate(text.translate(str.maketrans("[]", "()")).split("\n"), 1))
    if len(groups) == 1 and (";" in groups[0] or "j" not in groups[0]):  # NumPy wraps a row, MATLAB ends it
        groups = re.split(r"[;\n]", groups[0].replace("...\n", " "))
    return list(enumerate((row.replace("\n", " ") for row in groups), at))
