"""Errors that name the file, the key and the fix."""

from pathlib import Path

SHOWN = 10  # problems in one message


class ConfigError(ValueError):
    """A config cannot be used. Each problem is one line: the key, what is wrong, and the fix."""

    def __init__(self, path: Path, *problems: str) -> None:
        super().__init__(path, *problems)
        self.path, self.problems = path, problems

    def __str__(self) -> str:
        lines = [f"{self.path}: {problem}" for problem in self.problems[:SHOWN]]
        if len(self.problems) > SHOWN:
            lines.append(f"... and {len(self.problems) - SHOWN} more")
        return "\n".join(lines)


class KeyProblem(ValueError):
    """Raised by a check on a whole table, to put the blame on one of its keys."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key
