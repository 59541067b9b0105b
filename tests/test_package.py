"""The shape of the package: what importing it loads, and what is public."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hsd

ROOT = Path(__file__).resolve().parent.parent
LAYERS = {"design", "optimise", "report", "inference", "results", "dynamic", "wages", "skills"}


def test_importing_hsd_loads_no_extra():
    code = "import sys, hsd; hsd.plot.coefficients; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "dask", "distributed", "joblib", "tqdm", "polars", "statsmodels"} & set(loaded)


def public_objects():
    for name in hsd.__all__:
        value = getattr(hsd, name)
        members = value.__all__ if inspect.ismodule(value) else []
        yield from [(name, value), *((f"{name}.{member}", getattr(value, member)) for member in members)]


def test_only_the_listed_names_are_public():
    visible = {name for name in vars(hsd) if not name.startswith("_")}
    assert visible - LAYERS == {name for name in hsd.__all__ if not name.startswith("_")}


def test_the_manual_mentions_every_public_name():
    manual = "\n".join(page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    assert [name for name, _ in public_objects() if not re.search(rf"\b{name.split('.')[-1]}\b", manual)] == []


def test_everything_public_has_a_docstring():
    lacking = []
    for name, value in public_objects():
        members = inspect.getmembers(value) if inspect.isclass(value) and not issubclass(value, Exception) else []
        members = [(key, m) for key, m in members if key[0] != "_" and (callable(m) or isinstance(m, property))]
        lacking += [f"{name} {key}" for key, member in [("", value), *members] if not inspect.getdoc(member)]
    assert lacking == []


def test_every_exception_has_one_root():
    assert issubclass(hsd.InputError, hsd.HsdError) and issubclass(hsd.InputError, ValueError)
    assert issubclass(hsd.HsdWarning, UserWarning)


def test_the_citation_has_the_version_of_the_package():
    assert f"\nversion: {hsd.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_a_plot_without_matplotlib_says_what_to_install(monkeypatch):
    from hsd.report.axes import get_axes

    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        get_axes(None)
