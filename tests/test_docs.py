"""The manual's code runs as written, in an empty folder, and prints what the manual shows.

A page's Python blocks run in order, as one script. `manual.py` says how a page shows output.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from manual import first_wrong_line, outputs_in_comments, outputs_in_text_blocks, script_of, stale_outputs

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES_WITH_CODE = [page for page in PAGES if script_of(page.read_text(encoding="utf-8")).strip()]
FENCED = re.compile(r"^ *```.*?^ *```|`[^`\n]*`", re.MULTILINE | re.DOTALL)


def run(script, scratch):
    """Run a script in a new folder under `scratch`, and give what it printed as pairs of a line number and text."""
    folder = scratch / "empty"
    folder.mkdir()
    record = scratch / "printed.json"
    paths = [str(Path(path).resolve()) for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]
    environment = os.environ | {
        "MPLBACKEND": "agg",
        "PYTHONPATH": os.pathsep.join(paths),
        "COLUMNS": "200",  # pandas leaves out the columns that the terminal has no room for
    }
    # A page may show one of hsd's warnings, but never one of NumPy's. -P keeps the tests' helpers off its path.
    python = [sys.executable, "-P", "-W", "error::RuntimeWarning"]
    command = [*python, ROOT / "tests" / "record_printing.py", script, record]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr[-4000:]
    return json.loads(record.read_text(encoding="utf-8"))


def run_page(page_text, scratch):
    script = scratch / "page.py"
    script.write_text(script_of(page_text), encoding="utf-8")
    return run(script, scratch)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: page.name)
def test_the_python_blocks_of_a_page_run(page, tmp_path):
    page_text = page.read_text(encoding="utf-8")
    stale = stale_outputs(page_text, run_page(page_text, tmp_path))
    assert not stale, "\n".join(stale)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_an_example_runs(script, tmp_path):
    run(script, tmp_path)


SMALL_PAGE = """
```text
a diagram
```

```python
for share in (0.25, 0.75):
    print(share)  # 0.25, then 0.75
```

```python
print("educ", 0.1084)  # a remark
```

```text
educ    0.1084
```
"""


def test_a_wrong_number_in_a_block_or_a_comment_is_found(tmp_path):
    printed = run_page(SMALL_PAGE, tmp_path)
    assert stale_outputs(SMALL_PAGE, printed) == []
    (in_block,) = stale_outputs(SMALL_PAGE.replace("educ    0.1084", "educ    0.1086"), printed)
    assert "line 16 goes wrong at\neduc    0.1086" in in_block
    (in_comment,) = stale_outputs(SMALL_PAGE.replace("then 0.75", "then 0.57"), printed)
    assert "line 8 goes wrong at\n0.57" in in_comment


def test_the_output_that_the_manual_shows_is_recognised():
    """Otherwise a change in how pages mark their output would leave nothing to compare, and nothing would fail."""
    tutorial = (ROOT / "docs" / "tutorial-state-dependence.md").read_text(encoding="utf-8")
    assert list(outputs_in_comments(tutorial))
    assert list(outputs_in_text_blocks(tutorial))


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("educ  0.1084***", " educ 0.1085*** "),
        ("-0.000 1,699.30 2.0e-05", "0.000 1,699.29 1.9e-05"),
        ("pvalue 0.0", "pvalue 0.001"),
        ("converged after 1 iteration", "converged after 12 iterations"),
        ("-1599.5355 (integration error 2e-06)", "-1599.5355 (integration error 7e-09)"),
        ("-1599.5355 (integration error 2e-06)", "-1599.5355"),
        ("took 0.3 s", "took 12.5 s"),
        ("...\na\nc\n  ...", "a\nb\na\n\nc\nd"),
    ],
)
def test_rounding_noise_and_excerpts_agree(shown, printed):
    assert first_wrong_line(shown, printed) is None


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("0.1084", "0.1086"),
        ("0.1", "0.1084"),
        ("0.1084", "-0.1084"),
        ("753 rows", "754 rows"),
        ("1.000", "NaN"),
        ("0.1084**", "0.1084***"),
        ("Rows", "People"),
        ("converged after 3 iterations", "stopped after 3 iterations"),
        ("-1599.5355 (integration error 2e-06)", "-1599.5455 (integration error 2e-06)"),
        ("a b", "a\nb"),
        ("a", "a\nb"),
        ("b", "a\nb"),
        ("a", ""),
        ("...\nb\n...\na\n...", "a\nb"),
    ],
)
def test_other_numbers_words_or_lines_do_not_agree(shown, printed):
    assert first_wrong_line(shown, printed) is not None


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_pictures_lead_somewhere(page):
    prose = re.sub(r"\$\$.*?\$\$", "", FENCED.sub("", page.read_text(encoding="utf-8")), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_no_page_installs_the_unrelated_package_called_hsd():
    pattern = re.compile(r"""pip install ["']?hsd(?!-econ)""")
    assert [page.name for page in PAGES if pattern.search(page.read_text(encoding="utf-8"))] == []
