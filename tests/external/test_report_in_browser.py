"""The report in a real browser: it sorts, fits a phone and a page, runs no text of the user's, and asks for nothing."""

import math
import shutil

import pytest

import cro_asktell as cro

pytestmark = pytest.mark.slow
ATTACK = '</td></script><img src="missing.png" onerror="document.title = 1"><script>document.title = 1</script>'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*QUIET, "--disable-gpu", "--no-first-run"])


@pytest.fixture(scope="module")
def study():
    space = {ATTACK: cro.Float(-5, 5), "kind": cro.Choice([ATTACK, "W" * 90, "b"])}
    study = cro.Optimizer(space, objectives={f"{ATTACK}!": "minimize"}, algorithm="rccro1", seed=0)
    for number in range(120):
        x = 5 * math.sin(number)
        notes = {f"note {each}": "some words of a note" for each in range(10)} | {"remark": ATTACK}
        study.add({ATTACK: x, "kind": space["kind"].values[number % 3]}, x**3 + number % 3, notes=notes)
    for last_digit in (2, 1, 3):  # shown alike, and sorted all the same
        study.add({ATTACK: 1, "kind": "b"}, 3.1234567 + last_digit * 1e-9)
    study.fail(study.ask(), ATTACK)
    return study


@pytest.fixture(scope="module")
def address(study, tmp_path_factory):
    cro.write_report(study, path := tmp_path_factory.mktemp("report") / "report.html")
    return path.as_uri()


@pytest.fixture
def page(browser, address):
    page, events = browser.new_page(), []
    page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", events.append)
    page.goto(address)
    yield page
    page.close()
    assert events == [address]


def ids(page):
    return [int(text) for text in page.locator("#trial-table td:first-child").all_text_contents()]


def test_the_table_sorts_by_number_with_gaps_last(page, study):
    by_result = sorted(range(123), key=lambda trial_id: study.trials[trial_id].value)
    heading = page.locator("#trial-table th").nth(1)
    heading.click()
    assert ids(page) == [*by_result, 123]
    heading.locator("span").press("Enter")
    assert ids(page) == [*by_result[::-1], 123]
    page.locator("#trial-table th", has_text="state").click()
    assert page.locator("#trial-table tbody tr:visible").count() == 101  # and the best
    page.get_by_label("Show all 124 rows").check()
    assert page.locator("#trial-table tbody tr:visible").count() == 124


def test_users_text_stays_text(page):
    assert page.title().startswith("Study report: Minimize </td>")
    assert page.locator("#failures td").first.inner_text() == ATTACK
    assert page.locator("script").count() == 1


@pytest.mark.parametrize("width", [320, 1280])
def test_it_fits_the_screen_and_every_picture_shows(page, width):
    page.set_viewport_size({"width": width, "height": 700})
    page.wait_for_function("() => [...document.images].every(image => image.complete)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    scales = page.evaluate("[...document.images].map(image => image.width / image.naturalWidth)")
    assert len(scales) >= 5 and all(0.7 < scale < 1.3 for scale in scales)


def test_the_table_fits_on_paper(page):
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 1010, "height": 700})  # A4 on its side, within the margins
    assert page.locator("#trial-table").bounding_box()["width"] <= 1010
    assert "more columns than there is room for" in page.locator("#trials").inner_text()
    assert page.pdf().startswith(b"%PDF")
