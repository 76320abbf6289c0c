"""The methods behind `Seeker`, by name."""

from reszo_online.methods.auto import Auto
from reszo_online.methods.base import Method
from reszo_online.methods.classic import Rszo, Szo, Tzo
from reszo_online.methods.reszo import LinearReszo, QuadraticReszo

METHODS: dict[str, type[Method]] = {
    "auto": Auto,
    "l-reszo": LinearReszo,
    "q-reszo": QuadraticReszo,
    "rszo": Rszo,
    "szo": Szo,
    "tzo": Tzo,
}
