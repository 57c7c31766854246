"""Text as editors save it."""

import charset_normalizer

_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]  # the last takes any bytes


def decoded(content: bytes) -> str:
    """The text, from UTF-8, UTF-16 or Western Windows code. A wrong guess shows in names."""
    return str(charset_normalizer.from_bytes(content, threshold=float("inf"), cp_isolation=_ENCODINGS).best())
