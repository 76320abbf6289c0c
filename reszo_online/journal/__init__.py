"""A run's history and state, in one SQLite file."""

from reszo_online.journal.reader import JournalReader
from reszo_online.journal.schema import Event, JournalError, Outcome, Row

__all__ = ["Event", "JournalError", "JournalReader", "Outcome", "Row"]
