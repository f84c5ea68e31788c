"""Parses XML from anywhere: as a stream, and with no document type, so with no entity to expand or fetch."""

import io
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ....errors import DataError

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


def root_name(text: bytes) -> str:
    """Return the name of the outermost element, without its namespace."""
    return _local(next(_events(text, "start")).tag)


def closed_elements(text: bytes) -> Iterator["Element"]:
    """Yield each element once it is complete, with no namespace in its tag or in those below it.

    The caller clears an element that it has used, so that the whole tree is never held.
    """
    for element in _events(text, "end"):
        element.tag = _local(element.tag)
        yield element


def text_of(element: "Element", path: str) -> str:
    """Return the text of the first element at a path, which is empty if there is none."""
    return (element.findtext(path) or "").strip()


def _events(text: bytes, event: str) -> Iterator["Element"]:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, iterparse

    # The text is UTF-8 by now, whichever encoding its declaration names.
    text = re.sub(rb"\A\s*<\?xml\s[^>]*>", b"", text)
    try:
        for _, element in iterparse(io.BytesIO(text), (event,), forbid_dtd=True):
            yield element
    except DefusedXmlException:
        raise DataError(
            "this XML has a DOCTYPE, whose entities could expand without bound or read other files, so it is refused. "
            "Neither ENTSO-E's nor Green Button's files have one."
        ) from None
    except ParseError as error:
        raise DataError(f"the XML is cut short or malformed ({error}).") from None


def _local(tag: str) -> str:
    return tag.rpartition("}")[2]
