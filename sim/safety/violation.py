"""A broken promise."""


class Violation(BaseException):
    """No handler of the controller's may catch it."""

    def __init__(self, promise: str, detail: str) -> None:
        super().__init__(f"{promise}: {detail}")
        self.promise = promise
