"""A hook for MkDocs: adds the README and the examples, which lie outside docs/, to the site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {"index.md": (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")}
    pages["LICENSE"] = (ROOT / "LICENSE").read_text("utf-8")
    for script in (ROOT / "examples").glob("*.py"):
        text = f"# examples/{script.name}\n\n```python\n{script.read_text('utf-8')}```\n"
        pages[f"examples/{script.stem}.md"] = text
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown: str, **context: object) -> str:
    return re.sub(r"\]\((?:\.\./)?(examples/\w+)\.py\)", r"](\1.md)", markdown)
