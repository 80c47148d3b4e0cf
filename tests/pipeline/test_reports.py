"""The advice sheet, the working papers and the site: their figures, files and authors."""

import csv
import json
import re
import shutil
import zipfile
from urllib.parse import unquote

import docx
import polars as pl
import pypdf
import pytest
from docx.shared import Pt
from pytest import approx
from python_calamine import CalamineWorkbook

from tests.support import reports
from tests.support.helpers import Project
from tests.support.small import command

NAMES = ("サンマ", "秋刀鱼", "꽁치", "Сайра")
CODE = '<script>x</script> #read("/etc/passwd") {{ 7 * 7 }} =1+1'
AUTHORS = f"""
[rules.half]
shape = "constant_f"
f_fraction = 0.5

[reports.committee]
title = "Our own title"
authors = ["The working group"]
adopted_rule = "half"
caveats = ["These data are **simulated**."]
text.introduction = {{ file = "introduction.md" }}
text.advice = '{CODE}'
titles = {{ simulated = "{" ".join(NAMES)}", south = "南の海 남쪽 юг" }}
"""
DOCUMENTS = ("--format", "docx", "--format", "pdf")


@pytest.fixture(scope="module")
def written(finished, tmp_path_factory):
    project = Project(shutil.copytree(finished.root, tmp_path_factory.mktemp("reports") / "p"))
    project.replace("otolith.toml", 'rules = ["fmsy"]', 'rules = ["fmsy", "half"]')
    project.write(
        **{"introduction.md": "# Introduction\n\nThe *first* words.\n\n## History\n\nOld."}
    )
    project.append_settings(AUTHORS)
    project.run()
    command(project, "report", *DOCUMENTS, "--format", "single-html")
    return project


@pytest.fixture
def copy(written, tmp_path):
    return Project(shutil.copytree(written.root, tmp_path / "copy"))


def texts(project, document="working-paper"):
    """The text in each format, with nothing but single spaces between its words and cells."""
    folder = project.root / "reports"
    found = {
        "html": reports.written(project)
        if document != "advice"
        else reports.page(project, document),
        "docx": reports.word_text(folder / f"simulated-{document}.docx"),
        "pdf": reports.pdf_text(folder / f"simulated-{document}.pdf"),
    }
    return {kind: " ".join(text.replace("|", " ").split()) for kind, text in found.items()}


def numbers_after(label, text, count):
    found = re.search(rf"{re.escape(label)}((?: -?[\d,.]+){{{count}}})(?![\d%])", text)
    return [float(number.replace(",", "")) for number in found[1].split()]


def test_the_three_formats_have_the_figures_that_sql_gives(written):
    points = """SELECT estimate, lower, upper FROM results.reference_points
                WHERE quantity = '{}' ORDER BY name"""
    yearly = written.sql(
        """SELECT year, biomass, catch, f, b_over_bmsy, f_over_fmsy, depletion FROM (
               PIVOT (SELECT year, quantity, estimate FROM results.trajectories
                      WHERE name = 'north') ON quantity USING first(estimate)
           ) WHERE catch NOTNULL"""
    )
    assert len(yearly) == 30
    limit = written.value("SELECT catch_t FROM results.advice WHERE rule = 'half'")
    risk = written.value("SELECT p_below_bmsy FROM results.catch_options WHERE option = 'half'")
    advised = set()
    for kind, text in texts(written).items():
        for quantity, label in (("msy", " MSY (t)"), ("bmsy", "BMSY (t)"), ("k", "K (t)")):
            north, south = written.sql(points.format(quantity))
            assert numbers_after(label, text, 4) == approx([*north, south[0]], rel=0.005), kind
        for year, *row in yearly:
            estimates = text[text.index("medians by year") :]
            assert numbers_after(f" {year}", estimates, 6) == approx(row, rel=0.005), kind
        assert f" {limit:,.0f} " in text  # before rounding
        assert re.search(rf"Half rule \(advised\) (\S+ ){{6}}{risk:.0%}", text), kind
        advised |= set(re.findall(r"should be no more than ([\d,]+) t", text))
    for text in texts(written, "advice").values():
        advised |= set(re.findall(r"should be no more than ([\d,]+) t", text))
    (tonnes,) = advised
    assert float(tonnes.replace(",", "")) == approx(limit, rel=0.05)
    assert len(tonnes.replace(",", "").rstrip("0")) <= 3


def test_each_figure_and_table_is_also_a_file(written):
    root = written.root / "reports"
    stock = root / "stocks/simulated"
    rows = pl.read_csv(stock / "figures/north-trajectories.csv").filter(quantity="b_over_bmsy")
    stored = written.frame("trajectories", "north", quantity="b_over_bmsy")
    assert rows["estimate", "lower", "upper"].equals(stored["estimate", "lower", "upper"])
    for page in (root / "report.html", *stock.glob("*.html")):
        for address in re.findall(r'(?:src|href)="([^"#]+)"', page.read_text()):
            assert (page.parent / unquote(address)).is_file(), address
    pictures = {path.read_bytes() for path in stock.glob("figures/*.png")}
    with zipfile.ZipFile(root / "simulated-working-paper.docx") as paper:
        media = [paper.read(name) for name in paper.namelist() if "/media/" in name]
    assert len(media) > 10 and set(media) <= pictures

    book = CalamineWorkbook.from_path(root / "tables.xlsx")
    assert len(book.sheet_names) == 1 + len(list(stock.glob("tables/*.csv")))
    sheet = book.get_sheet_by_name("north-estimates").to_python()
    with (stock / "tables/north-estimates.csv").open() as file:
        headings, first, *_ = csv.reader(file)
    assert (sheet[2], sheet[3]) == (headings, [float(cell) for cell in first])
    single = (root / "report-in-one-file.html").read_text()
    assert not re.search(r'(src|href)="(?!data:|#)', single) and "<script" not in single
    assert (root / "report.html").stat().st_size < 100_000


def test_the_word_file_has_real_headings_captions_contents_and_alt_text(written):
    paper = docx.Document(written.root / "reports/simulated-working-paper.docx")
    styled = [(one.style.name, one.text) for one in paper.paragraphs]
    assert [text for style, text in styled if style == "Heading 1"][:5] == [
        *("Summary", "Introduction", "Data", "Methods", "Results"),
    ]
    assert ("Heading 2", "History") in styled and ("Heading 2", "Introduction") not in styled
    captions = [text for style, text in styled if style == "Caption"]
    for kind, count in (("Figure", len(paper.inline_shapes)), ("Table", len(paper.tables))):
        numbers = [int(re.match(r"\w+ (\d+)", one)[1]) for one in captions if one.startswith(kind)]
        assert numbers == list(range(1, count + 1))
        assert paper.element.xml.count(f"SEQ {kind}") == count
    assert all(len(shape._inline.docPr.get("descr")) > 5 for shape in paper.inline_shapes)
    marks = set(re.findall(r'w:name="(_\w+)"', paper.element.xml))
    assert set(re.findall(r"REF (_\w+)", paper.element.xml)) <= marks
    assert " TOC " in paper.element.xml and " PAGE " in paper.sections[0].footer._element.xml
    assert len(pypdf.PdfReader(written.root / "reports/simulated-advice.pdf").pages) <= 2


def test_the_authors_words_stay_text_and_every_script_shows(written):
    for kind, text in texts(written).items():
        for words in (CODE, "The first words.", "These data are simulated.", "The working group"):
            assert words in text, kind
        assert all(name in text for name in (*NAMES, "南の海", "남쪽", "юг")), kind
    assert "Our own title" in texts(written, "advice")["pdf"]
    pages = pypdf.PdfReader(written.root / "reports/simulated-advice.pdf").pages
    used = [font.get_object()["/BaseFont"] for font in pages[0]["/Resources"]["/Font"].values()]
    assert any("NotoSansCJK" in name for name in used)
    # Neither a page nor a figure counts on the reader's fonts.
    assert "@font-face" in (written.root / "reports/report.html").read_text()
    drawn = (written.root / "reports/stocks/simulated/figures/runs.svg").read_text()
    assert "NotoSansCJK" in drawn and "<text" not in drawn


def test_only_what_changed_is_drawn_and_a_release_keeps_its_own(copy):
    def drawn():
        return {p.stem: p.stat().st_mtime_ns for p in copy.root.glob("reports/stocks/*/*/*.svg")}

    command(copy, "release", "one")
    before, kept = drawn(), (copy.root / "reports/releases/one.html").read_bytes()
    old = re.search(r"no more than ([\d,]+) t", reports.page(copy, "advice"))[1]
    copy.replace("otolith.toml", "f_fraction = 0.5", "f_fraction = 0.25")
    copy.write(**{"introduction.md": "Later words."})
    assert "have changed since the last run" in command(copy, "report")
    assert "Later words." in reports.written(copy) and drawn() == before
    assert "text have changed since" in reports.page(copy, "advice")

    assert "from before this update" in copy.run()
    changed = {name for name, made in drawn().items() if made != before.get(name)}
    assert changed == {"summary", "limit-history", "limit-past_limits", "limit-rule_shapes"}
    assert re.search(
        r"The limit fell by .* the rule itself was changed", reports.page(copy, "advice")
    )

    assert "--explain" not in command(copy, "report", "--release", "one", "--format", "docx")
    assert (copy.root / "reports/releases/one.html").read_bytes() == kept
    paper = reports.word_text(copy.root / "reports/releases/one/simulated-working-paper.docx")
    assert f"no more than {old} t" in paper and "first words" in paper and "Later" not in paper

    copy.replace("otolith.toml", 'adopted_rule = "half"', 'adopted_rule = "fmsy"')
    assert "--explain" in command(copy, "report")
    assert f"advised {old} t for 2021 on another basis" in reports.page(copy, "advice")


def test_no_rule_is_guessed_and_a_failed_update_is_said_first(copy):
    copy.replace("otolith.toml", 'adopted_rule = "half"', "")
    assert "Name one as adopted_rule" in command(copy, "report")
    assert "so no one catch is advised" in reports.page(copy, "advice")
    copy.append_settings('adopted_rule = "half"\n')
    copy.set_line("data/catch.csv", "2000,", "2000,-5")
    copy.fail()
    sheet = reports.page(copy, "advice")
    assert sheet.index("Catch failed") < sheet.index("By an earlier run that is now out of date")


def test_a_template_gives_the_styles_and_an_edited_paper_is_kept(copy):
    house = docx.Document()
    house.styles["Heading 1"].font.size = Pt(31)
    for name in ("Caption", "List Bullet", "Title"):
        house.styles[name].delete()
    house.sections[0].header.paragraphs[0].text = "Our letterhead"
    house.add_paragraph("Sample text")
    house.save(copy.root / "house.docx")
    paper = copy.root / "reports/simulated-working-paper.docx"
    paper.write_bytes(b"A week of edits")
    output = command(copy, "report", "--format", "docx", "--template", copy.root / "house.docx")
    (aside,) = copy.root.glob("reports/*-edited-*")
    assert aside.read_bytes() == b"A week of edits" and aside.name in output
    made = docx.Document(paper)
    assert made.styles["Heading 1"].font.size == Pt(31)
    assert made.sections[0].header.paragraphs[0].text == "Our letterhead"
    assert "Sample text" not in reports.word_text(paper)
    paper.unlink()
    copy.append_settings('template = "house.docx"\n')
    command(copy, "report", "--format", "docx")
    assert docx.Document(paper).styles["Heading 1"].font.size == Pt(31)


def test_the_settings_choose_the_advice_block_or_else_the_assessment(project):
    project.append_settings('[advice.other]\nbased_on = "limit"\nassessment = "south"\n')
    project.append_settings('[reports.committee]\nadopted_rule = "fmsy"\nadvice = "other"\n')
    assert project.ingest() == {}
    pages = reports.built(project)
    advised = re.search(r"no more than ([\d,]+) t", pages["advice"])[1]
    limit = project.value("SELECT catch_t FROM results.advice WHERE name = 'other'")
    assert float(advised.replace(",", "")) == approx(limit, rel=0.05)
    assert "reference points of south" in pages["results"]

    settings = (project.root / "otolith.toml").read_text().partition("[rules.fmsy]")[0]
    project.write(**{"otolith.toml": settings + '[reports.committee]\nassessment = "south"\n'})
    assert project.ingest() == {}
    assert "reference points of south" in reports.built(project)["results"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--release", "two"], 'There is no release "two"'),
        (["--index", "cpue"], "--index needs --format"),
        (["--index", "cpue", "--format", "pdf"], "no result of [indices.cpue]"),
        (["--template", "house.docx"], "needs --format docx"),
        (["--template", "house.docx", "--format", "docx"], "There is no template"),
        (["--template", __file__, "--format", "docx"], "is not a .docx or .dotx"),
    ],
)
def test_a_wrong_option_is_named(written, arguments, words):
    assert words in command(written, "report", *arguments, code=1)
    assert not (written.root / "reports/releases").exists()


@pytest.mark.parametrize(
    ("old", "new", "words", "code"),
    [
        ('rule = "half"', 'rule = "haf"', 'there is no [rules.haf]. Did you mean "half"', 1),
        ('"fmsy", "half"]', '"fmsy"]', "adopted_rule gives no advice", 0),
        ('{ file = "introduction.md" }', '"introduction.md"', "write { file =", 1),
        ("introduction.md", "absent.md", "text.introduction: there is no file absent.md", 1),
        ("introduction.md", "../secret.md", "is outside the project", 1),
        ("introduction.md", "warehouse.duckdb", "too long for a text", 1),
        ("[reports.committee]", "[reports]", "give the table a name", 1),
        ("text.advice", "text.advise", "advise", 1),
        ("text.advice", "notes.nort", "notes.nort changes nothing", 0),
        ("authors =", 'stock = "other"\nauthors =', 'no block is of the stock "other"', 1),
        ("authors =", "[reports.again]\nauthors =", "is of simulated too", 1),
    ],
)
def test_a_wrong_setting_is_named(copy, old, new, words, code):
    copy.replace("otolith.toml", old, new)
    assert words in command(copy, "status", code=code)


def test_only_its_own_old_files_are_removed_and_no_link_is_followed(copy, tmp_path):
    stock, manifest = copy.root / "reports/stocks/simulated", copy.root / "reports/.written.json"
    for name in ("old.png", "mine.png"):
        (stock / "figures" / name).write_text("")
    claimed = ("stocks/simulated/figures/old.png", "stocks/../../otolith.toml", "../otolith.toml")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | dict.fromkeys(claimed, "")))
    (stock / "figures/runs.png").unlink()
    command(copy, "report")
    left = [(stock / "figures" / name).exists() for name in ("old.png", "mine.png", "runs.png")]
    assert left == [False, True, True] and (copy.root / "otolith.toml").exists()
    shutil.rmtree(stock / "tables")
    (stock / "tables").symlink_to(tmp_path)
    assert "would write through it" in command(copy, "report", code=1)
    assert not list(tmp_path.glob("*.csv"))


def test_an_index_has_a_paper_of_its_own_in_the_order_of_the_protocol(one):
    one.append_settings('[reports.index]\nnotes.cpue = "Depth matters."\n')
    command(one, "report", *DOCUMENTS, "--index", "cpue")
    for text in texts(one, "index-cpue").values():
        steps = ("2. Literature", "Depth matters.", "3. Effort", "13. Nominal and standardised")
        assert [text.rindex(step) for step in steps] == sorted(text.rindex(step) for step in steps)
        nominal, estimate = one.sql("SELECT nominal, estimate FROM results.indices ORDER BY year")[
            0
        ]
        values = text[text.index("nominal and standardised values") :]
        assert numbers_after(" 2016", values, 2) == approx([nominal, estimate], rel=0.005)
