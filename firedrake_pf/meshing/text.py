"""Text as editors save it."""

from xml.etree import ElementTree

from bs4 import UnicodeDammit

from ..errors import InputError


def decoded(content: bytes) -> str:
    """What is neither UTF-16 with a mark nor UTF-8 is taken as Western Windows text. A wrong guess shows in names."""
    return UnicodeDammit(content, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup or ""


def xml_root(content: bytes, tag: str) -> ElementTree.Element:
    """That of a document which must have this one."""
    try:
        root = ElementTree.fromstring(decoded(content).strip(" \t\r\n\x1a"))
    except ElementTree.ParseError as error:
        raise InputError(f"it is no XML, or is damaged or cut off ({error}). Save it again.") from None
    if root.tag != tag:
        raise InputError(f"it starts with <{root.tag}>, and not with <{tag}>. Check its format and its suffix.")
    return root
