"""What a board prints on its serial line, between the frames."""

from firmware.protocol import ESCAPE, FLAG, FLIP, PROTOCOL_VERSION

_FRAME_START = bytes((ESCAPE, PROTOCOL_VERSION ^ FLIP))
_FIRST_BYTES, _LAST_BYTES = 4000, 12_000  # What is kept of a long printout.


class Printout:
    def __init__(self) -> None:
        self._unended, self._kept, self._left_out = b"", bytearray(), 0
        self._was_text = False

    def take(self, data: bytes) -> None:
        *pieces, self._unended = (self._unended + data).split(bytes((FLAG,)))
        if len(self._unended) > _LAST_BYTES:
            pieces, self._unended = [*pieces, self._unended, _FRAME_START], b""
        for piece in filter(None, pieces):
            follows_text, self._was_text = self._was_text, _is_text(piece)
            if self._was_text:  # between two texts, the frames' flag was a plain ~
                self._kept += b"~" * follows_text + piece
        if (excess := len(self._kept) - _FIRST_BYTES - _LAST_BYTES) > 0:
            del self._kept[_FIRST_BYTES : _FIRST_BYTES + excess]
            self._left_out += excess

    def __str__(self) -> str:
        kept = self._kept + (self._unended if _is_text(self._unended) else b"")
        gap = b"\n[%d bytes left out]\n" % self._left_out if self._left_out else b""
        text = (kept[:_FIRST_BYTES] + gap + kept[_FIRST_BYTES:]).decode(errors="replace")
        return text.replace("\r\n", "\n").strip()


def _is_text(piece: bytes) -> bool:
    """Noise and damaged frames are not. A frame never holds a line's end, and has many zeros."""
    if not piece or piece.startswith(_FRAME_START):
        return False
    odd = sum(not (32 <= byte < 127 or byte in b"\t\r\n") for byte in piece)
    return 5 * odd < len(piece) and (b"\n" in piece or not (odd or ESCAPE in piece))
