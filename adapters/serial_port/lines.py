"""Bytes to lines, in bounded memory."""

MAX_LINE = 16_384  # bytes


class LineSplitter:
    """Splits at CR, LF and CRLF, and at `ending` if given. Drops empty and overlong lines."""

    def __init__(self, ending: bytes = b"", limit: int = MAX_LINE) -> None:
        self._ending, self._limit = ending.strip(b"\r\n"), limit
        self.pending = b""  # the line that has not ended yet
        self._overlong = False

    def feed(self, data: bytes) -> list[bytes]:
        """The lines that `data` completes."""
        data = self.pending + data
        if self._ending:
            data = data.replace(self._ending, b"\n")
        *lines, self.pending = data.replace(b"\r", b"\n").split(b"\n")
        if lines and self._overlong:
            # The tail of a line must not pass for a line.
            del lines[0]
            self._overlong = False
        if len(self.pending) > self._limit + len(self._ending):
            self.pending, self._overlong = self.pending[-len(self._ending) - 1 :], True
        return [line for line in lines if 0 < len(line) <= self._limit]
