"""Brings the README, the changelog, and the files outside docs/ that pages link to, into the site."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = {
    "LICENSE": "LICENSE.txt",
    "CITATION.cff": "CITATION.cff",
    "src/rephase/networks/shipped-credits.txt": "shipped-credits.txt",
    "src/rephase/baselines/vocos.py": "vocos.py.txt",
}


def on_files(files: Any, config: Any) -> Any:
    for source, name in (("README.md", "index.md"), ("CHANGELOG.md", "CHANGELOG.md")):
        content = (ROOT / source).read_text(encoding="utf-8")
        files.append(File.generated(config, name, content=content.replace("](docs/", "](")))
    for link, name in OUTSIDE.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / link)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    for link, name in OUTSIDE.items():  # a page in a folder of docs/ is two levels down, and in the site one
        markdown = markdown.replace(f"]({link})", f"]({name})").replace(f"](../../{link})", f"](../{name})")
    return markdown
