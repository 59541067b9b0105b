"""A saved result as a file: where it is written, its limits, its checksum, and damage to it."""

import contextlib
import json
import os
import pickle
import re
import sys
import tracemalloc

import pytest
from numpy.testing import assert_array_equal

import hsd
from hsd.results.saved import checksum, disk
from saved_fits import FOLDER, edited, fit_of, tables, women

pytestmark = pytest.mark.filterwarnings("ignore::hsd.HsdWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def test_a_failed_save_leaves_the_earlier_file_and_nothing_else(path, monkeypatch):
    fit_of("linear").save(path)
    before = path.read_bytes()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*fit\.json"):
        fit_of("tobit").save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_an_interrupted_save_leaves_no_draft(step, path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    fit = fit_of("linear")
    monkeypatch.setattr(os, step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert list(path.parent.iterdir()) == []


def test_a_read_only_file_is_not_replaced(path):
    path.write_text("published")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only.*fit\.json"):
        fit_of("linear").save(path)
    assert path.read_text() == "published"
    assert list(path.parent.iterdir()) == [path]


def test_a_result_that_could_not_be_loaded_is_not_saved(path, monkeypatch):
    monkeypatch.setattr(disk, "MAX_BYTES", 1000)
    with pytest.raises(hsd.InputError, match="limit for a file"):
        fit_of("linear").save(path)
    assert list(path.parent.iterdir()) == []


@pytest.mark.parametrize(
    ("head", "size", "message"),
    [
        (b'{"format": "hsd result", ', disk.MAX_BYTES + 1, "too large.*limit is 1 GB"),
        (b"id,year,wage", 30_000_000, "no saved result"),
        (b'{"type": "FeatureCollection", ', 30_000_000, "no saved result"),
    ],
)
def test_a_large_file_of_another_kind_is_not_read_into_memory(head, size, message, path):
    with path.open("wb") as file:
        file.write(head)
        file.truncate(size)
    tracemalloc.start()
    try:
        with pytest.raises(hsd.InputError, match=message):
            hsd.load(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < size / 10


def test_a_file_is_refused_if_memory_cannot_hold_its_content(monkeypatch):
    monkeypatch.setattr("hsd._machine._memory", lambda: 20_000)
    with pytest.raises(hsd.InputError, match=r"too large.*memory"):
        hsd.load(FOLDER / "version1" / "tobit.json")


def test_the_name_of_the_format_is_found_anywhere(path):
    text = (FOLDER / "version1" / "tobit.json").read_text()
    name_place = text.index('"hsd result"')
    padding = " " * (disk._PIECE - name_place - 5)  # the name then lies in two pieces
    path.write_text("{" + padding + text[1:])
    assert hsd.load(path).nobs == 753


@pytest.mark.parametrize("depth", [disk.MAX_DEPTH, 900, 100_000])
def test_a_deeply_nested_file_is_refused(depth, path):
    edited(path, lambda content: content.update(novel="here"))
    path.write_text(path.read_text().replace('"here"', "[" * depth + "]" * depth))
    with pytest.raises(hsd.InputError, match=r"nested too deeply\. The limit is 32 levels"):
        hsd.load(path)


def test_brackets_in_a_text_are_no_nesting(path):
    note = '\\"[{' * 100
    assert hsd.load(edited(path, lambda content: content["fit"].update(notes=[note]))).nobs == 753


def with_zeros_as(zero, file, path):
    """A copy of a file at `path`, in which a tool has written every zero of a vector or matrix as the text `zero`."""
    path.write_text(re.sub(r"(?<=[ \[])-?0\.0(?=[,\]])", zero, file.read_text()))
    return path


@pytest.mark.filterwarnings("error::hsd.DataWarning")
@pytest.mark.parametrize("zero", ["0", "0.0", "-0.0", "-0"])
def test_the_sign_of_a_zero_is_no_damage(zero, path):
    fit = hsd.load(FOLDER / "version1" / "skills-gmm.json")
    fit.save(path)
    assert tables(hsd.load(with_zeros_as(zero, path, path))) == tables(fit)

    path.write_text(path.read_text().replace('"iterations": ', '"iterations": 1'))
    with pytest.raises(hsd.InputError, match="checksum"):
        hsd.load(path)


def test_a_new_file_has_the_checksum_that_the_first_release_expects(path):
    hsd.load(FOLDER / "version1" / "skills-gmm.json").save(path)
    text = path.read_text()
    assert json.loads(text)["checksum"] == checksum.checksum(text, read_number=float)


def test_an_old_file_that_has_lost_the_signs_of_its_zeros_opens_with_a_warning(path):
    file = FOLDER / "version1" / "skills-gmm.json"
    with pytest.warns(hsd.DataWarning, match="cannot be checked for damage"):
        fit = hsd.load(with_zeros_as("0", file, path))
    assert tables(fit) == tables(hsd.load(file))

    path.write_text(file.read_text().replace('"iterations": ', '"iterations": 1'))
    with pytest.raises(hsd.InputError, match="checksum"):
        hsd.load(path)


def test_a_save_through_a_symbolic_link_keeps_the_link(path):
    fit = fit_of("linear")
    link = path.with_name("link.json")
    path.touch()
    with contextlib.suppress(OSError):
        link.symlink_to(path)
    if sys.platform == "win32" and not link.is_symlink():
        pytest.skip("Windows makes symbolic links only with a privilege, and wine makes none.")
    fit.save(link)
    assert link.is_symlink()
    assert_array_equal(hsd.load(path).params, fit.params)


@pytest.mark.skipif(sys.platform == "win32", reason="On Windows a file's mode does not say who may read it.")
def test_a_private_file_stays_private(path):
    path.touch(0o600)
    fit_of("linear").save(path)
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no groups and owners of this kind.")
def test_a_replaced_file_keeps_its_group_and_owner(path):
    path.touch()
    is_root = os.geteuid() == 0
    groups = {1234} if is_root else set(os.getgroups()) - {path.stat().st_gid}
    owner = 4321 if is_root else os.geteuid()
    try:
        os.chown(path, owner, min(groups))
    except (OSError, ValueError):
        pytest.skip("This user can give a file to no other group.")
    fit_of("linear").save(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (owner, min(groups))


def test_a_file_is_replaced_even_if_its_owner_cannot_be_kept(path, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    path.touch()
    monkeypatch.setattr(os, "fchown", refuse, raising=False)
    fit_of("linear").save(path)
    monkeypatch.delattr(os, "fchown")
    fit_of("linear").save(path)
    hsd.load(path)


@pytest.mark.parametrize("ending", ["/", os.sep, "/."])
def test_the_name_of_a_new_folder_is_no_file(ending, tmp_path):
    with pytest.raises(hsd.InputError, match="names a folder"):
        fit_of("linear").save(f"{tmp_path / 'new'}{ending}")
    assert not list(tmp_path.iterdir())


def test_places_to_save(path):
    fit = fit_of("linear")
    path.touch()
    fit.save(path)
    assert_array_equal(hsd.load(path).params, fit.params)
    in_missing_folder = path.parent / "nowhere" / "fit.json"
    with pytest.raises(FileNotFoundError) as refusal:
        fit.save(in_missing_folder)
    assert refusal.value.filename == str(in_missing_folder)
    for wrong, message in ((path.parent, "is not a file"), (3, "name of a file")):
        with pytest.raises(hsd.InputError, match=message):
            fit.save(wrong)


def test_damage_is_found(path):
    text = (FOLDER / "version1" / "selection.json").read_text()
    cases = {
        text[: len(text) // 2]: "not JSON",
        "": "not JSON",
        "[1]": "no saved result",
        '{"about": "hsd result"}': "no saved result",
        text.replace('"nobs": 753', '"nobs": 758'): "checksum",
        text.replace('"version": 1', '"version": 2'): r"saved by hsd 0\.2\.0 in version 2.*Upgrade",
    }
    for content, message in [*((key.encode(), own) for key, own in cases.items()), (pickle.dumps(1), "not JSON")]:
        path.write_bytes(content)
        with pytest.raises(hsd.InputError, match=message):
            hsd.load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_another_layout_is_no_damage(path, encoding):
    file = FOLDER / "version1" / "tobit.json"
    content = json.loads(file.read_text().replace("90.0,", "90,"))
    path.write_text(json.dumps(content, sort_keys=True, indent=4), encoding=encoding, newline="\r\n")
    assert tables(hsd.load(path)) == tables(hsd.load(file))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c["fit"].pop("llf"), "fit lacks llf"),
        (lambda c: c["fit"].update(llf=None), "fit.llf has None in the place of a number"),
        (lambda c: c["sample"].update(nobs=10**400), "sample.nobs has .* in the place of a count"),
        (lambda c: c["sample"].update(llnull=0), "sample.llnull cannot be 0"),
        (lambda c: c["sample"].update(mean_weight=0), "mean_weight is not a positive number"),
        (lambda c: c["fit"]["implied"].extend(c["fit"]["implied"]), "implied has two rows of one name"),
        (lambda c: c["fit"]["params"].pop(), "params does not have the size"),
        (lambda c: c["fit"]["params"].__setitem__(-1, 2.0), "not inside its parameter's range"),
        (lambda c: c["fit"]["cov_root"][2].pop(), "cov_root does not have the size"),
        (lambda c: c["fit"].update(cov_type="bootstrap"), "bootstrap does not agree"),
        (lambda c: c["parameters"]["sections"].pop(), "each of parameters.names once"),
        (lambda c: c["parameters"]["scalars"][0].update(range="wide"), "range cannot be 'wide'"),
        (lambda c: c["model"].update(name="compare"), "model that this release does not have"),
        (lambda c: c["model"]["arguments"].update(select={"Novel": {}}), "no option called 'Novel'"),
        (lambda c: c["model"]["arguments"].update(select={}), "arguments cannot be read"),
        (lambda c: c["model"]["arguments"].update(novel=1), "does not hold the arguments of a HeckmanSelection"),
    ],
)
def test_an_edited_file_is_still_checked(change, message, path):
    with pytest.raises(hsd.InputError, match=message):
        hsd.load(edited(path, change), data=women())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c["fit"]["implied"][0].update(estimate=-1), "implied has a negative estimate"),
        (lambda c: c["model"]["arguments"].update(factors=1.5), "factors is not a whole number"),
        (lambda c: c["model"]["arguments"].update(factors=None), "factors is not a whole number"),
        (lambda c: c["fit"]["cov_root"][0].__setitem__(0, "Infinity"), "cov_root has an infinite entry"),
    ],
)
def test_an_impossible_number_is_found_without_the_data(change, message, path):
    with pytest.raises(hsd.InputError, match=message):
        hsd.load(edited(path, change, "skills-ml"))


@pytest.mark.parametrize("row", [{"estimate": 0}, {"name": "sigma\ud800"}], ids=["zero", "surrogate"])
def test_an_odd_row_can_still_be_printed(row, path):
    fit = hsd.load(edited(path, lambda c: c["fit"]["implied"][0].update(row), "skills-ml"))
    assert all(table.encode() for table in tables(fit))
