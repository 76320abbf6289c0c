"""Where the page's files are."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).with_name("static")


def plotly_folder() -> Path:
    """Plotly's wheel carries `plotly.min.js`, so nothing comes from the network."""
    spec = find_spec("plotly")
    assert spec and spec.origin, "plotly is not installed"
    return Path(spec.origin).with_name("package_data")
