"""Brings the files outside docs/ that the manual links to into its site.

The pages are written to be read in the repository, so their links lead to the README and to the
examples. Here the README becomes the front page, each other such file becomes a page that shows
its text, and the links are led there.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
_OUTER_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
_LANGUAGES = {".py": "python", ".toml": "toml"}
_sources: dict[str, str] = {}
"""The path in the repository of each page of the site."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(source: str) -> None:
        uri = _uri_of(source)
        _sources[uri] = source
        files.append(File.generated(config, uri, content=_page_for(source)))

    _sources.clear()
    _sources.update({each.src_uri: f"docs/{each.src_uri}" for each in files.documentation_pages()})
    for source in _OUTER_PAGES:
        add(source)
    for source in list(_sources.values()):
        for link in _LINK.findall(_read(source)):
            target = _target_of(link, source)
            is_outside = not target.startswith("docs/") and (ROOT / target).is_file()
            if is_outside and target not in _sources.values():
                add(target)
    style = Path(__file__).with_name("style.css")
    files.append(File.generated(config, style.name, abs_src_path=str(style)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    uri = page.file.src_uri
    if not _sources[uri].endswith(".md"):
        return markdown

    def in_the_site(link: re.Match[str]) -> str:
        target = _uri_of(_target_of(link[0], _sources[uri]))
        return posixpath.relpath(target, posixpath.dirname(uri) or ".")

    return _LINK.sub(in_the_site, markdown)


def _read(source: str) -> str:
    return (ROOT / source).read_text(encoding="utf-8")


def _target_of(link: str, source: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _uri_of(source: str) -> str:
    if source.startswith("docs/"):
        return source.removeprefix("docs/")
    return _OUTER_PAGES.get(source, f"repository/{source.removesuffix('.md')}.md")


def _page_for(source: str) -> str:
    if source.endswith(".md"):
        return _read(source)
    language = _LANGUAGES.get(Path(source).suffix, "text")
    return f"# {source}\n\n````{language}\n{_read(source)}\n````\n"
