"""Find the encoding of a text file that a person or a spreadsheet saved."""

import codecs

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(start: bytes) -> str | None:
    """Return the Unicode encoding of a file that begins with `start`, or None for a code page.

    A byte-order mark decides. Without one, many zero bytes mean UTF-16, and valid UTF-8 is taken as
    such. Anything else is in some legacy code page.

    Example:
        >>> [unicode_encoding("60° wide".encode(name)) for name in ("utf-8", "utf-16-le", "cp1252")]
        ['utf-8', 'utf-16-le', None]
    """
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return None
    return "utf-8"
