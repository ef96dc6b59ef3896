import re
import runpy
import tomllib
from pathlib import Path

import credit_dagster
from credit_dagster.cli.first_steps import TEMPLATES
from credit_dagster.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "scripts/write_docs.py"))["pages"]().items():
        assert path.read_text() == text, "run scripts/write_docs.py"


def test_links_lead_somewhere_and_settings_examples_are_valid():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
                ], (
                    page.name,
                    anchor,
                )
        for example in re.findall(r"```toml\n(?!# models/)(.*?)```", page.read_text(), re.DOTALL):
            assert Settings(**tomllib.loads(example)) != Settings()


def test_the_python_interface_is_documented_and_its_example_runs(finished):
    text = (ROOT / "docs/results.md").read_text()
    both = text + (ROOT / "docs/extending.md").read_text()
    assert all(f"`{name}" in both and getattr(credit_dagster, name) for name in credit_dagster.__all__)
    names = {}
    exec(
        re.search(r"```python\n(.*?)```", text, re.DOTALL)[1].replace("credit-demo", str(finished.root)),
        names,
    )
    assert set(names["scores"]["ticker"]) == {"SIM05"}


def test_the_page_on_inputs_shows_each_template():
    page = "".join(
        (ROOT / f"docs/{name}.md").read_text() for name in ("inputs", "unlisted", "loans", "bonds")
    )
    assert [path.name for path in TEMPLATES.iterdir() if path.read_text() not in page] == []
