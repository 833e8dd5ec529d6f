"""MkDocs hooks that put the README and the case files, which lie outside docs/, into the site."""

from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for case in sorted((ROOT / "cases").iterdir()):
        files.append(File.generated(config, f"cases/{case.name}", abs_src_path=str(case)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("](../cases/", "](cases/")
