"""Bytes to text, in the encodings that editors, loggers and spreadsheets write."""

import codecs
import re

from jaxcert._errors import InputError, shorten

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "cp949", "cp950", "gb18030"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PROBE = 2**16


def decode(content: bytes, what: str, encoding: str | None = None) -> str:
    """The text of a file, without a byte-order mark. `what` names the file's role in messages."""
    encoding = encoding or _marked(content) or _wide(content[:_PROBE])
    text = _decode_as(content, what, encoding) if encoding else _decode_narrow(content)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # Loggers pad with NUL, and DOS ends a file with Ctrl-Z.
    probe = text[:_PROBE]
    if 100 * len(_CONTROL.findall(probe)) > len(probe):
        raise InputError(f"The {what} is not text: it holds binary data. Save it as UTF-8 text.")
    return text


def _marked(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def _wide(probe: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of ASCII characters fall."""
    probe = probe.rstrip(b"\x00") + b"\x00"
    if probe.count(0) < 2:
        return None
    zeros = tuple(2 * probe[start::4].count(0) > len(probe[start::4]) for start in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decode_as(content: bytes, what: str, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"The {what} is not valid {encoding} text at byte {error.start + 1}. "
            "It is damaged or in another encoding: save it as UTF-8."
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(f"Unknown encoding {shorten(encoding)}. Use a name such as utf-8 or cp1252.") from error


def _decode_narrow(content: bytes) -> str:
    for encoding in ("utf-8", None, "cp1252"):
        try:
            return content.decode(encoding or _code_page(content[:_PROBE]))
        except UnicodeDecodeError:
            continue
    return content.decode("latin-1")


def _code_page(probe: bytes) -> str:
    """The likeliest legacy code page. All agree on ASCII, so a wrong guess can spoil a name but no digit."""
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", probe):
        return "cp1252"  # Lone accents and signs such as ° and µ are too little for a statistical guess.
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in probe.splitlines() if not line.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
