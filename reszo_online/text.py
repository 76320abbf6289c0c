"""Other people's text, made fit for a terminal or a log line."""


def printable(text: object, limit: int | None = None) -> str:
    """One line, with control characters spelt out, of at most about `limit` characters."""
    line = str(text)
    if limit is not None and len(line) > limit:
        line = line[:limit] + "..."
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
