"""An FMI 2 or 3 co-simulation model as the plant, run by FMPy in the controller's process."""

from adapters.contract import SetupError

try:
    import fmpy  # noqa: F401
except ImportError as error:
    raise SetupError(f"type 'fmu' needs FMPy ({error}). Run: pip install fmpy") from None

from adapters.fmu.adapter import FmuAdapter, FmuConfig

__all__ = ["FmuAdapter", "FmuConfig"]
