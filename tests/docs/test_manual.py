import re
from pathlib import Path

import pytest

from d1_mn import Settings
from d1_mn.cli.main import COMMANDS
from tests.docs import settings_tables

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_configuration_page_lists_every_setting_as_it_is():
    written = settings_tables.PAGE.read_text()
    assert written == settings_tables.page(), "run: python -m tests.docs.settings_tables"
    assert [name for name, field in Settings.model_fields.items() if f"| {field.description} |" not in written] == []


def test_readme_names_every_command_and_page():
    readme = PAGES[0].read_text()
    assert [name for name in COMMANDS if not re.search(rf"`(d1-mn )?{name}`", readme)] == []
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), f"{link}#{anchor}"


def test_architecture_page_names_every_package_and_only_files_that_exist():
    page, source = (ROOT / "docs" / "architecture.md").read_text(), ROOT / "src" / "d1_mn"
    assert [init.parent.name for init in source.glob("*/__init__.py") if f"| `{init.parent.name}` |" not in page] == []
    assert [path for path in re.findall(r"`([\w/]+\.py)`", page) if not (source / path).exists()] == []
