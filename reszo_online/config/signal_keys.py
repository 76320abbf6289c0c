"""The keys that tie an input, an output or the objective to a link or a formula."""

from pydantic import BaseModel


class InputSignal(BaseModel):
    pass


class OutputSignal(BaseModel):
    pass


class ObjectiveSignal(BaseModel):
    pass
