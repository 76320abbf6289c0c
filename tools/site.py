"""MkDocs hooks that put the project's files which the manual links to into the site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\[([^]]+)\]\(\.\./([^)#]+)\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    linked = set()

    def relink(link: re.Match[str]) -> str:
        text, path = link.groups()
        if (ROOT / path).is_dir():
            return f"{text} (`{path}` in the source)"
        if not (ROOT / path).is_file():
            return link[0]  # so that the strict build fails
        linked.add(path)
        return f"[{text}]({_in_site(path)})"

    for page in files.documentation_pages():
        page.content_string = OUTSIDE.sub(relink, page.content_string)
    for path in sorted(linked):
        files.append(File.generated(config, _in_site(path), abs_src_path=str(ROOT / path)))
    return files


def _in_site(path: str) -> str:
    """As text, which a browser shows where it would download a source file."""
    return f"source/{path.lstrip('.')}" + ".txt" * (not path.endswith(".json"))
