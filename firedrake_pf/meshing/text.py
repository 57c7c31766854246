"""Text as editors save it."""

from bs4 import UnicodeDammit


def decoded(content: bytes) -> str:
    """What is neither UTF-16 with a mark nor UTF-8 is taken as Western Windows text. A wrong guess shows in names."""
    return UnicodeDammit(content, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup or ""
