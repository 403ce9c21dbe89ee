import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from balcore.io.catalogue_file import read_catalogue
from tests import files
from tests.mocks import TARGET, altered, quasar

HOSTILE = '=<b id="injected">Å "x".txt'


@pytest.fixture
def find(command):
    """Three spectra, in the order in which they need a look: the first has a wrong redshift."""
    files.spec(Path("wrong.fits"), altered(quasar(1.7), z=2.33))
    noisy = quasar(snr=15, wavelength=files.DESI_WAVELENGTH)
    noisy.ivar *= 3
    files.desi(Path("coadd-main-dark-1.fits"), noisy, noisy, targets=[TARGET, TARGET + 1])
    files.text(Path(HOSTILE), quasar(snr=15))
    quoted = HOSTILE.replace('"', '""')
    Path("z.csv").write_text(f'file,targetid,z\nwrong.fits,,2.33\n,{TARGET},2.2\n"{quoted}",,2.2\n')

    def run(*words):
        inputs = HOSTILE, "coadd-main-dark-1.fits", "wrong.fits"
        command("find", *inputs, "--redshifts", "z.csv", "-o", "c.fits", "--overwrite", *words)
        command("review", "c.fits", "-o", "page.html", "--overwrite")
        return fits.getdata("c.fits", memmap=False)[::-1]

    return run


def test_a_wrong_redshift_ranks_above_wrong_errors_and_those_above_a_sound_spectrum(find):
    redshift, errors, sound = find()["REVIEW_SCORE"]
    assert redshift > errors > sound


def test_the_page_is_self_contained_and_text_stays_text(find):
    find()
    page = Path("page.html").read_text()
    assert page.count('"firstWavelength"') == 3
    assert "http" not in page.replace("http-equiv", "")
    assert "<b id" not in page


def test_spectra_that_have_moved_are_found_or_reported(find, command):
    find()
    Path("moved").mkdir()
    for path in [Path(HOSTILE), *Path().glob("[wc][ro]*.fits")]:
        path.rename("moved" / path)
    assert "--folder" in command("review", "c.fits", "-o", "again.html", code=1)
    assert "3 of 3" in command("review", "c.fits", "-o", "again.html", "--folder", "moved")


@pytest.mark.slow
def test_with_no_p_quasar_the_page_still_puts_a_featureless_spectrum_low(command):
    sound, noisy = quasar(snr=15), quasar(snr=15)
    noisy.ivar *= 3
    flat = 8 + np.random.default_rng(0).normal(0, sound.ivar**-0.5)
    inputs = {"a.fits": altered(sound, flux=flat), "b.fits": sound, "c.fits": noisy}
    names = [files.spec(Path(name), spectrum) for name, spectrum in inputs.items()]
    command("find", *names, "--recipe", "weighted2026", "-o", "out.fits")
    rows = read_catalogue("out.fits").rows
    assert (rows["WARN_NOT_QUASAR"][0], rows["REVIEW_SCORE"].argmax()) == (True, 0)
    command("review", "out.fits", "-o", "page.html")
    assert re.findall(r'"row": (\d)', Path("page.html").read_text()) == ["2", "0", "1"]


@pytest.fixture
def page(require):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page, errors = browser.new_page(offline=True), []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: dialog.accept())
        yield page
        assert not errors


def visit(page, name="page.html"):
    page.goto(Path(name).resolve().as_uri())


def drag(page, start, stop, canvas="#close"):
    box = page.locator(canvas).bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + stop * box["width"], box["y"] + 60)
    page.mouse.up()


def save(page, name):
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as(name)


def assert_the_new_page_saves_the_same(page):
    visit(page)
    save(page, "again.csv")
    assert Path("again.csv").read_text() == Path("overrides.csv").read_text()


@pytest.mark.peers
def test_a_persons_decisions_come_back_through_find(find, page):
    before = find()
    visit(page)
    hint = re.search(r"in doubt \(perhaps (\d\.\d{4})", page.inner_text("#reasons"))
    assert float(hint[1]) == pytest.approx(1.7, abs=0.01)
    page.keyboard.press("a")
    assert "the stated errors disagree" in page.inner_text("#reasons")
    for key in "rutr":  # reject Si IV, think again, and reject C IV
        page.keyboard.press(key)
    assert "C IV" in page.inner_text("#trough")
    page.keyboard.press("ArrowRight")
    assert HOSTILE in page.inner_text("#name")
    assert page.locator("#injected").count() == 0
    drag(page, 0.95, 0.9)
    page.keyboard.press("b")
    drag(page, 0.5, 0.53)
    page.reload()
    assert "3 of 3 reviewed" in page.inner_text("#progress")
    save(page, "overrides.csv")

    accepted, rejected, drawn = after = find("--overrides", "overrides.csv")
    assert after["REVIEWED"].all()
    assert accepted["CHI2"] == before[0]["CHI2"]
    assert (rejected["BI_CIV"], rejected["CPF_CIV"], rejected["CPF_SIIV"]) == (0, True, False)
    assert (drawn["MAN_MASK"], drawn["CBP_CIV"]) == (True, True)
    assert drawn["N_BR_CIV"] == pytest.approx(34, abs=4)

    assert_the_new_page_saves_the_same(page)
    table = Table.read("overrides.csv")
    assert (set(table["FORMATV"]), "Z" in table.colnames) == ({1}, False)


def picture(page):
    return page.locator("#whole").evaluate("canvas => canvas.toDataURL()")


def enter_redshift(page, text):
    page.keyboard.press("e")
    page.keyboard.type(text)
    page.keyboard.press("Enter")


@pytest.mark.peers
def test_a_typed_redshift_moves_the_lines_at_once_and_can_be_taken_back(find, page):
    find()
    visit(page)
    before = picture(page)
    page.keyboard.press("e")
    page.keyboard.type("1.7")
    assert picture(page) != before
    page.keyboard.press("Escape")
    assert picture(page) == before
    for nonsense in ("a", "-1", "17"):
        enter_redshift(page, nonsense)
        assert page.locator("#redshift:invalid").count() == 1
        page.keyboard.press("Escape")
    assert "0 of 3 reviewed" in page.inner_text("#progress")
    enter_redshift(page, "1,8")
    enter_redshift(page, "1.7")
    assert page.inner_text("#decisions") == "redshift 1.7000"
    page.keyboard.press("u")
    assert "z = 1.8000 (measured at 2.3300)" in page.inner_text("#name")
    page.keyboard.press("u")
    assert picture(page) == before


@pytest.mark.peers
def test_a_persons_steering_comes_back_through_find(find, page):
    before = find()
    visit(page)
    enter_redshift(page, "1.9")
    enter_redshift(page, "1.7")
    page.keyboard.press("j")
    page.keyboard.press("f")
    drag(page, 0.3, 0.4, "#whole")
    drag(page, 0.7, 0.1, "#whole")  # in place of the first
    page.keyboard.press("j")
    page.keyboard.press("m")
    drag(page, 0.5, 0.7)
    page.keyboard.press("c")
    drag(page, 0.55, 0.6)  # which splits the mask
    page.reload()
    save(page, "overrides.csv")
    table = Table.read("overrides.csv")
    assert table["ACTION"].tolist() == ["redshift", "fit_range", "mask", "mask", "unabsorbed"]
    assert set(table["FORMATV"]) == {2}

    moved, cut, drawn = after = find("--overrides", "overrides.csv")
    assert after["REVIEWED"].all()
    assert (moved["Z"], moved["WARN_REDSHIFT"]) == (1.7, False)
    assert cut["N_PIX"] < 0.8 * before[1]["N_PIX"]
    assert drawn["CHI2"] != before[2]["CHI2"]

    assert_the_new_page_saves_the_same(page)
    page.get_by_role("listitem").filter(has_text=str(TARGET)).click()
    assert page.inner_text("#decisions").startswith("fit range")
    page.keyboard.press("f")
    drag(page, 0.06, 0.95, "#whole")  # the page still has the pixels outside
    save(page, "wider.csv")
    wider = Table.read("wider.csv")
    assert wider["ACTION"].tolist().count("fit_range") == 1
    assert wider["WAVE_MAX"][-1] > table["WAVE_MAX"][1] + 1000


@pytest.mark.peers
def test_a_class_and_the_fitted_redshift_come_back_through_find(find, page):
    before = find()
    visit(page)
    assert page.inner_text("#fit").startswith(f"Z_FIT = {before['Z_FIT'][0]:.4f} ± 0.")
    assert "P_QUASAR = " in page.inner_text("#fit")
    assert page.get_by_role("button", name="take Z_INPUT").count() == 0
    for key in "ix34":  # the second class replaces the first
        page.keyboard.press(key)
    assert page.inner_text("#decisions").endswith(" · class LoBAL (FeLoBAL)")
    assert page.locator("#classes [aria-pressed=true]").inner_text() == "4 FeLoBAL"
    page.keyboard.press("j")
    page.get_by_role("button", name="non-BAL").click()
    page.reload()
    save(page, "overrides.csv")
    assert set(Table.read("overrides.csv")["FORMATV"]) == {2}

    after = find("--overrides", "overrides.csv")
    assert after["Z"].tolist() == [before["Z_FIT"][0], 2.2, 2.2]
    assert after["CLASS"].tolist() == ["LoBAL", "non-BAL", "HiBAL"]
    assert after["SUBCLASS"].tolist() == ["FeLoBAL", "", ""]
    assert_the_new_page_saves_the_same(page)
    page.get_by_role("listitem").filter(has_text=after["NAME"][0]).click()
    assert page.inner_text("#name").endswith("LoBAL (FeLoBAL)")


@pytest.mark.peers
def test_a_fitted_redshift_can_be_turned_down(find, page):
    before = find("--refit-redshift")
    visit(page)
    page.get_by_role("listitem").filter(has_text=before["NAME"][0]).click()
    assert f"z = {before['Z_FIT'][0]:.4f}" in page.inner_text("#name")
    assert page.inner_text("#fit").startswith("Z_INPUT = 2.3300")
    page.keyboard.press("i")
    save(page, "overrides.csv")
    after = find("--refit-redshift", "--overrides", "overrides.csv")
    assert after["Z"].tolist() == [2.33, *before["Z"][1:]]


@pytest.mark.peers
def test_a_catalogue_with_no_fitted_redshifts_offers_none(find, command, page):
    find("--recipe", "weighted2026")
    table = Table.read("c.fits")
    table.remove_columns(["Z_INPUT", "Z_FIT", "ERR_Z_FIT", "P_QUASAR", "SUBCLASS"])  # as in 0.1.0
    table.write("old.fits")
    command("review", "old.fits", "-o", "old.html")
    visit(page, "old.html")
    assert page.inner_text("#reasons").split(";")[0].endswith("(perhaps 1.70)")
    assert (page.inner_text("#fit"), page.get_by_role("button", name="take").count()) == ("", 0)
    for key in "xi2":
        page.keyboard.press(key)
    assert page.inner_text("#decisions") == "class HiBAL"
