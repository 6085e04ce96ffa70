"""Files as bytes and as text, in whatever encoding they were saved."""

import codecs
import os
import re
from pathlib import Path

from torchrel.base.errors import InputError
from torchrel.base.files import note_input
from torchrel.base.tabular.conventions import conventions
from torchrel.base.tabular.problems import quoted, warn
from torchrel.io.limits import require_within_limit

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_DOUBLE_BYTE = ["gbk", "cp932", "cp949", "cp950"]
_SAMPLE_BYTES = 1_000_000


def require_file(path: Path) -> None:
    """Raise `InputError` unless `path` is a file of a size that can be read; note it as input."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, where a file is needed")
        size = path.stat().st_size
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    require_within_limit(path, "bytes", size)
    note_input(path)


def read_bytes(path: Path) -> bytes:
    require_file(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not data:
        raise InputError(f"{path}: the file is empty")
    return data


def read_text(path: str | os.PathLike[str], *, quiet: bool = False) -> str:
    """The file's text, with "\\n" for every kind of line end.

    A code page can only be guessed, and that gives a warning unless `quiet`.
    """
    text = _decode(read_bytes(Path(path)), path, quiet)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged")
    # 0x1a ends a file from DOS. A byte-order mark in the middle is left by joining files.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: object, quiet: bool) -> str:
    encoding = _unicode_form(data)
    if encoding is None:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            encoding = conventions().encoding
    guessed = encoding is None
    encoding = encoding or _likeliest_code_page(data)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, row {row}: not valid {encoding} text; "
            "save the file as UTF-8, or name its encoding with --encoding"
        ) from None
    if guessed and not quiet and "\0" not in text and (odd := re.search(r"[^\0-\x7f]", text)):
        row = text.count("\n", 0, odd.start()) + 1
        near = text[max(0, odd.start() - 12) : odd.end() + 12].splitlines()
        sample = next((line for line in near if odd[0] in line), odd[0])
        warn(
            f"{path}: not UTF-8, so read as {encoding}, in which row {row} has {quoted(sample)}; "
            "if that is wrong, name the encoding with --encoding"
        )
    return text


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows in the zero that goes with every ASCII letter.
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) <= len(letters) / 20:
            return encoding
    return None


def _likeliest_code_page(data: bytes) -> str:
    """Western European, unless whole words are beyond ASCII.

    Detectors cannot tell the Latin code pages apart from a few names, and would read the same
    name differently in two files of one case.
    """
    words = re.findall(rb"(?:[\x80-\xff][@-~]?|[A-Za-z])+", data[:_SAMPLE_BYTES])
    sample = b" ".join(word for word in words if not word.isascii())
    mixed = sample.decode("utf-8", errors="replace")
    if len(re.findall("[^\\0-\\x7f\ufffd]", mixed)) > 2 * mixed.count("\ufffd"):
        return "utf-8"  # with a stray byte, which decoding will point at
    # Only Japanese starts one character after another with these bytes.
    if re.search(rb"(?:[\x81-\x9f].){3}", sample) and "\ufffd" not in sample.decode(
        "cp932", "replace"
    ):
        return "cp932"
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        # Read as an alphabet, double-byte text has capitals in the middle of its words.
        spelled = sample.decode("cp1251", errors="replace").split()
        cased = sum(word.isalpha() and (word[1:].islower() or word.isupper()) for word in spelled)
        regular = cased > 0.7 * len(spelled)
        for family in [_ALPHABETS] * regular + [_DOUBLE_BYTE, _ALPHABETS]:
            if best := from_bytes(sample, cp_isolation=family).best():
                return best.encoding
    return "cp1250" if re.search(rb"[\x8d\x8f\x9d]", data) else "cp1252"
