"""The report in headless Chromium."""

import shutil

import pytest
from report_studies import HOSTILE, KINDS, report

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def tab():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on PATH")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=FLAGS)
        page, seen = browser.new_page(), []
        page.on("console", lambda message: seen.append(f"console: {message.text}"))
        page.on("pageerror", lambda error: seen.append(f"error: {error}"))
        page.on("dialog", lambda dialog: (seen.append("a dialog"), dialog.dismiss()))
        page.on("request", lambda request: seen.append(request.url))
        yield page, seen
        browser.close()


@pytest.fixture
def visit(tab):
    """Opens a report. Afterwards, it must have logged nothing and asked for nothing else."""
    page, seen = tab
    opened = []

    def open_report(kind):
        opened.append(report(kind).as_uri())
        page.set_viewport_size({"width": 1200, "height": 900})
        page.goto(opened[-1])
        page.locator("#events li").first.wait_for()
        return page

    seen.clear()
    yield open_report
    assert [entry for entry in seen if not entry.startswith("data:")] == opened


def point_of(page, name):
    x, y = page.evaluate("name => player.map.places.get(player.network.ids.indexOf(name))", name)
    return {"x": x, "y": y}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_loads_and_fits_a_phone(visit, kind):
    page = visit(kind)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.locator("#slider").fill("0")
    assert page.inner_text("#clock") == "Intact"
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_slider_moves_through_the_cascade(visit):
    page = visit("single")
    assert page.inner_text("#service").startswith("100 MW unserved (100%)")
    shown, pictures = [], set()
    page.locator("#slider").fill("1")
    for _ in range(4):
        state = page.evaluate("[[...player.story.mark], [...player.story.loading]]")
        first = page.evaluate("player.network.ids.indexOf('branch:1')")
        shown.append((page.inner_text("#clock"), *(row[first : first + 3] for row in state)))
        pictures.add(page.evaluate("document.getElementById('map').toDataURL()"))
        page.locator("#slider").press("ArrowRight")
    assert shown == [
        ("0 h", [0, 0, 0], [83, 74, 56]),
        ("1 h", [4, 0, 0], [0, 111, 83]),
        ("1 h", [4, 4, 0], [0, 0, 167]),
        ("1 h", [4, 4, 4], [0, 0, 0]),
    ]
    assert len(pictures) == 4


def test_a_click_on_a_failure_shows_its_causes(visit):
    page = visit("single")
    page.click("#zoom-in")
    page.click("#map", position=point_of(page, "branch:3"))
    assert page.locator("#chain b").all_inner_texts() == ["branch:1", "branch:2", "branch:3"]
    page.locator("#chain button").first.click()
    assert page.input_value("#slider") == "2"
    page.click("#map", position=point_of(page, "branch:1"))
    assert page.inner_text("#why-note").endswith("It leads to 2 later failures.")


def test_play_and_the_choice_of_replication(visit):
    page = visit("run")
    worst = page.inner_text("#story-summary")
    page.get_by_role("button", name="Typical").click()
    assert page.inner_text("#story-summary") != worst
    page.click("#play")
    page.locator("#service", has_text="step 2 of").wait_for()


def test_names_stay_text(visit):
    page = visit("hostile")
    page.get_by_role("button", name="Rail", exact=True).click()
    page.click("#map", position=point_of(page, f"rail:{HOSTILE[4]}"))
    assert page.locator("#chain b").all_inner_texts() == [f"bus:{HOSTILE[4]}", f"rail:{HOSTILE[4]}"]
    assert page.inner_text("#tip").startswith(f"rail:{HOSTILE[4]}")
    assert {f"bus:{name}" for name in HOSTILE} < set(page.locator("#events b").all_inner_texts())
    assert HOSTILE[0] in page.inner_text("header")
    assert page.locator("script").count() == 2
    assert page.locator("img").count() == page.locator("figure").count()
