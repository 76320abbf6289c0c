"""What several commands take."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[
    Path, typer.Argument(help="The run's config file.", metavar="CONFIG", readable=False)
]
