"""The manual stays whole: its links lead somewhere, and every config key is on its page."""

import re
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from meshtune_agent.config.schema import Config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def _keys(model, prefix=""):
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        tables = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        yield from _keys(tables[0], f"{prefix}{name}.") if tables else [prefix + name]


def test_every_config_key_is_on_the_one_page():
    listed = set()
    for line in (ROOT / "docs/configuration.md").read_text().splitlines():
        words = [word.strip("[]") for word in re.findall(r"`([^`]+)`", line)]
        if line.startswith("| `"):
            # A row may name a table, and then its keys.
            listed |= {*words, *(f"{words[0]}.{word}" for word in words)}
    assert set(_keys(Config)) - listed == set()


def _anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in _anchors(target), f"{path}#{anchor}"
