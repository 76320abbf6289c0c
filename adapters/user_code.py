"""Run a user's file as a module of a private package that stands for its folder.

Its `import sim` then finds the `sim.py` beside it, although this process already has a `sim`, and
the rest of the process never sees the user's.
"""

import builtins
import itertools
import sys
import traceback
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from adapters.wording import plain

_PREFIX = "_reszo_user_"
_OURS = ("adapters", "sim")
_numbers = itertools.count()


def load_file(path: Path) -> ModuleType:
    """Run the file afresh. Whatever it raises passes through."""
    folder = _Folder(path.parent)
    package = ModuleSpec(folder.package, None, is_package=True)
    package.submodule_search_locations = [folder.path]
    sys.modules[folder.package] = module_from_spec(package)
    sys.meta_path.insert(0, folder)
    if folder.path not in sys.path:
        sys.path.append(folder.path)  # for pickle and others that import by name; last hides none

    name = f"{folder.package}.{path.stem.replace('.', '_')}"
    loader = _Loader(name, str(path), folder.builtins)
    spec = spec_from_loader(name, loader, is_package=False)
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    loader.exec_module(module)
    return module


def describe(error: BaseException) -> str:
    """An error, with the line of the user's own code that it came from."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if str(frame.f_globals.get("__name__")).startswith(_PREFIX):
            place = f"{frame.f_code.co_filename}, line {line}: "
    return place + plain(f"{type(error).__name__}: {error}").removesuffix(":")


class _Folder:
    """Finds the modules of one private package, and gives them an `import` that looks there."""

    def __init__(self, path: Path) -> None:
        self.path, self.package = str(path), f"{_PREFIX}{next(_numbers)}"
        self.builtins = {**vars(builtins), "__import__": self._import}
        self._is_our_own = path == Path(__file__).resolve().parents[1]

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(self.package + "."):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, self.builtins)
        return spec

    def _import(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        private = f"{self.package}.{top}"
        # A serial.py that imports serial means the library, not itself.
        itself = globals and globals.get("__name__") == private and "__path__" not in globals
        if level or itself or not self._holds(top):
            return __import__(name, globals, locals, fromlist or (), level)
        module = __import__(f"{self.package}.{name}", globals, locals, fromlist or ())
        return module if fromlist else sys.modules[private]

    def _holds(self, name: str) -> bool:
        if self._is_our_own or name in sys.builtin_module_names:
            return False
        spec = PathFinder.find_spec(name, [self.path])
        # A folder with no __init__.py may be mere data, so it hides no library but ours.
        return spec is not None and (spec.origin is not None or name in _OURS)


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, names: dict[str, Any]) -> None:
        super().__init__(name, path)
        self._builtins = names

    def get_code(self, fullname: str) -> CodeType:
        # No __pycache__ is left in the user's folder.
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        super().exec_module(module)
