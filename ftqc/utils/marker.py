"""The marker that identifies a result as written by ftqc and not edited since.

Its text is `written by ftqc: TAG HASH`, where TAG names the kind of result and HASH covers the
content without the marker. Each format stores it where its readers ignore it: in a comment, in the
last key of a JSON object, in the last cell of a CSV table, or in a text chunk of a PNG.
"""

import hashlib
import re
import struct
import zlib

MARKER_KEY = "ftqc_marker"
"""The JSON key, and the last column of a CSV table, that holds the marker."""
_MARKER_PATTERN = re.compile(rb"written by ftqc: ([a-z-]+) [0-9a-f]{16}")
_PNG_END = b"\0\0\0\0IEND\xaeB`\x82"


def add_marker(content: bytes, tag: str) -> bytes:
    r"""Return `content` with a marker that holds `tag` and the hash of `content`.

    >>> add_marker(b"H 0\n", "stim-circuit")
    b'H 0\n# written by ftqc: stim-circuit 5c7986b02388cac1\n'
    """
    if content.endswith(f",{MARKER_KEY}\n".encode()):  # a table without rows has no cell for it
        return content
    digest = hashlib.sha256(tag.encode() + content).hexdigest()[:16]
    marker = f"written by ftqc: {tag} {digest}".encode()
    trailer, insertion = _encode_marker(marker, content)
    return content.removesuffix(trailer) + insertion + trailer


def find_marker_tag(content: bytes) -> str | None:
    """Return the tag of the last marker in `content`, even if edited, or None without a marker."""
    tags = _MARKER_PATTERN.findall(content)
    return tags[-1].decode() if tags else None


def is_unchanged(content: bytes) -> bool:
    """Return whether `content` has a marker whose hash matches the rest of `content`."""
    markers = list(_MARKER_PATTERN.finditer(content))
    if not markers:
        return False
    last_marker = markers[-1]
    _, insertion = _encode_marker(last_marker[0], content)
    before, separator, after = content.rpartition(insertion)
    return bool(separator) and add_marker(before + after, last_marker[1].decode()) == content


def _encode_marker(marker: bytes, content: bytes) -> tuple[bytes, bytes]:
    """Return the trailer that must stay last in `content`, and `marker` encoded to precede it."""
    if content.startswith(b"\x89PNG"):
        text = b"Comment\0" + marker
        chunk = b"tEXt" + text
        return _PNG_END, struct.pack(">I", len(text)) + chunk + struct.pack(">I", zlib.crc32(chunk))
    if content.startswith(b"%"):  # PDF and LaTeX
        return b"", b"% " + marker + b"\n"
    if content.startswith((b"<", b"|")):  # HTML, SVG and Markdown
        return b"", b"<!-- " + marker + b" -->\n"
    if content.startswith(b"{"):
        entries = content.rstrip().removesuffix(b"}").rstrip()
        separator = b",\n  " if content.startswith(b"{\n") else b", "
        return content[len(entries) :], separator + f'"{MARKER_KEY}": "'.encode() + marker + b'"'
    if content.startswith(b"program,"):  # a CSV table, whose last cell is empty
        return b"\n", marker
    return b"", b"# " + marker + b"\n"  # Stim
