"""MkDocs hook: the README is the front page, and its table of pages is the menu."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pygments.formatters import HtmlFormatter

HERE = Path(__file__).parent
ROOT = HERE.parent.parent


def on_config(config: MkDocsConfig) -> None:
    rows = re.findall(r"^\| \[(.+?)\]\(docs/(.+?)\)", _read(ROOT / "README.md"), re.MULTILINE)
    config.nav = [{"Overview": "index.md"}, {"Manual": [{title: page} for title, page in rows]}]


def on_files(files: Files, config: MkDocsConfig) -> None:
    readme = _read(ROOT / "README.md").replace("](docs/", "](")
    made = {
        "index.md": readme.replace("](LICENSE)", "](license.md)"),
        "license.md": f"# Licence\n\n```\n{_read(ROOT / 'LICENSE')}```\n",
        "style.css": HtmlFormatter().get_style_defs(".codehilite") + _read(HERE / "style.css"),
    }
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("](../README.md", "](index.md")


def _read(path: Path) -> str:
    return path.read_text("utf-8")
