"""Rules that the manual, the source and the tests keep to."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PARTS = ("assets", "expectations", "ingest", "models", "reports", "warehouse")


def nodes_under(*folders):
    for folder in folders:
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                yield path.relative_to(ROOT), node


def test_every_link_leads_somewhere():
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / (path or page.name)
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                anchors = {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}
                assert anchor in anchors, (page.name, path, anchor)


def test_every_file_that_the_developers_pages_name_exists():
    for page in (ROOT / "docs/architecture.md", ROOT / "CONTRIBUTING.md"):
        pattern = rf"`((?:{'|'.join((*PARTS, 'otolith', 'tests'))})/[\w/.]*)`"
        missing = [
            path for path in re.findall(pattern, page.read_text()) if not (ROOT / path).exists()
        ]
        assert missing == [], page.name


def test_no_test_imports_another():
    for path, node in nodes_under("tests"):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [getattr(node, "module", "") or "", *(alias.name for alias in node.names)]
            assert not any(re.search(r"(^|\.)(test_|conftest)", name) for name in names), path


def test_parts_are_imported_only_in_the_form_that_the_wheel_rewrites():
    for path, node in nodes_under("otolith", *PARTS):
        if isinstance(node, ast.Import):
            assert not any(alias.name.partition(".")[0] in PARTS for alias in node.names), path


def test_no_report_and_no_block_that_uses_an_assessment_names_a_model():
    """The import rule holds the same for their imports."""
    users = [
        # Only a paper's methods describe particular models.
        *(path for path in (ROOT / "reports").rglob("*.py") if path.parent.name != "methods"),
        *(ROOT / "reports").rglob("*.html"),
        *(ROOT / "assets/assessments/verdict").glob("*.py"),
        *(ROOT / "assets/management").glob("*.py"),
        *(ROOT / "assets/releases").glob("*.py"),
        *(ROOT / f"assets/assessments/{name}.py" for name in ("base", "chain", "retrospectives")),
    ]
    model = re.compile(r"""["'](production|pool|age_structured)["']""")
    assert [path.name for path in users if model.search(path.read_text("utf-8"))] == []
