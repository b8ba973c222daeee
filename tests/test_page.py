"""The page that rotates, in Chromium. `make browser` runs these; NAGPDE_BROWSER may name the program."""

import io
import os
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from reference import shape

import nagpde

pytestmark = pytest.mark.browser
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
RED = (214, 39, 40)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = os.environ.get("NAGPDE_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=[*OFFLINE, "--enable-unsafe-swiftshader"]
        )


@pytest.fixture
def show(browser, tmp_path):
    faults, pages = [], []

    def opened(save, width=900, height=700, **options):
        save(tmp_path / "u.html", **options)
        pages.append(page := browser.new_page(viewport={"width": width, "height": height}))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto((tmp_path / "u.html").as_uri())
        settle(page)
        assert page.is_hidden("#problem")
        return page

    yield opened
    for page in pages:
        page.close()
    assert not faults


@pytest.fixture(scope="module")
def sphere():
    return nagpde.solve(shape("sphere"), "3*z", tol=1e-5)


@pytest.fixture(scope="module")
def horn():
    return nagpde.solve(shape("horn torus"), "z", tol=1e-6)


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def pixels(page):
    settle(page)
    return np.asarray(Image.open(io.BytesIO(page.locator("#stage").screenshot())).convert("RGB"), int)


def middle(page):
    return tuple(map(round, page.evaluate("camera().middle")))


def reading(page, right=0, down=0):
    corner, (x, y) = page.locator("#stage").bounding_box(), middle(page)
    page.mouse.move(corner["x"] + x + right, corner["y"] + y + down)
    return page.inner_text("#readout").replace("−", "-") if page.is_visible("#readout") else ""


def numbers(text):
    return {name: float(value) for name, value in re.findall(r"(\w+) = (-?[\d.]+(?:e-?\d+)?)", text)}


def coloured(image):
    return np.ptp(image, axis=2) > 25


def test_the_pointer_reads_position_and_value(show, sphere):
    page = show(sphere.save, view=(30, 40))
    towards = numbers(reading(page))
    assert [towards[name] for name in "xyz"] == pytest.approx([0.6634, 0.3830, 0.6428], abs=0.01)
    aside = numbers(reading(page, 60, 90))
    assert aside["u"] == pytest.approx(aside["z"], abs=2e-3) and aside["z"] < 0.2
    assert reading(page, -390, 0) == ""
    assert "x^2 + y^2 + z^2" in page.inner_text("#title")


def test_a_singular_point_gives_each_sheet_and_the_cut_uncovers_it(show, horn):
    page = show(horn.save, view=(0, 0))
    assert "u = -0.5824, 0.5824" in reading(page)
    x, y = middle(page)
    assert tuple(pixels(page)[y, x]) != RED and (pixels(page)[y - 8 : y + 8, x] == RED).all(axis=1).any()
    page.locator("#cut").fill("0.498")
    assert tuple(pixels(page)[y, x]) == RED
    assert numbers(reading(page, 100, 0))["x"] < 0


def test_the_view_is_shown_saved_and_printed(show, sphere):
    page = show(sphere.save, view=(10, 20))
    assert page.inner_text("#angles") == "--view=10,20"
    page.keyboard.press("ArrowRight")
    settle(page)
    assert page.inner_text("#angles") == "--view=5,20"
    with page.expect_download() as download:
        page.click("#save")
    saved = np.asarray(Image.open(download.value.path()).convert("RGB"), int)
    assert download.value.suggested_filename == "u.png"
    assert coloured(saved).sum() == pytest.approx(coloured(pixels(page)).sum(), rel=0.02)
    assert len(re.findall(rb"/Subtype /Image", page.pdf())) >= 3
    assert (
        page.evaluate("byId('skin').toDataURL().length") > 50_000
    )  # what printing reads, long after drawing


def test_a_phone_is_filled_and_equals_zooms(show, sphere):
    page = show(sphere.save, 375, 700)
    row = pixels(page)[middle(page)[1]]
    assert 0.9 < (row.min(axis=1) < 245).mean() < 1
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    page.keyboard.press("=")
    assert page.evaluate("view.zoom") == pytest.approx(1.2)


def test_a_curve_has_numbers_at_its_crossing_and_at_the_ends_of_its_bar(show):
    page = show(nagpde.solve(shape("lemniscate"), "x^2 + x*y - 1").save)
    page.evaluate("""() => {
        const write = CanvasRenderingContext2D.prototype.fillText;
        window.written = [];
        CanvasRenderingContext2D.prototype.fillText = function (...all) {
            written.push(all[0]);
            write.apply(this, all);
        };
        draw();
    }""")
    assert {"−0.7289", "−0.5793", "−0.729", "−0.428"} <= set(page.evaluate("written"))
    found = numbers(
        page.evaluate("describe(pick(...camera().screen(scene.strokes[2].ends, 0)))").replace("−", "-")
    )
    assert found["u"] == pytest.approx(-0.729, abs=1e-3)


@pytest.mark.filterwarnings("ignore::nagpde.NagpdeWarning")
def test_a_decomposition_lists_its_lines_and_covered_points(show):
    page = show(nagpde.decompose(["x^2 = y^2*z", "x^2 + y^2 + z^2 <= 1"]).plot)
    legend = page.inner_text("#legend")
    assert all(name in legend for name in ("edge", "singular curve", "boundary", "singular point (covered)"))


def test_frames_change_the_reading(show):
    u = nagpde.evolve(["0 <= x <= 1", "0 <= y <= 1"], initial="2 + cos(pi*x)", until=0.1, frames=3, tol=1e-4)
    page = show(u.save, view=(-90, 90), contours=4)
    for frame, time in ((2, 0.1), (0, 0)):
        page.locator("#slider").fill(str(frame))
        found = numbers(reading(page, -100, 20))
        wave = np.cos(np.pi * found["x"]) * np.exp(-(np.pi**2) * time)
        assert found["u"] == pytest.approx((2 + wave) * np.exp(-time), abs=3e-3)


def test_complex_values_read_as_modulus_and_phase(show):
    mesh = nagpde.discretize("x^2 + y^2 <= 1", 500, 6)
    u = mesh.function(mesh.weights)
    u.values = u.points @ [2, 2j]
    page = show(u.save, flat=True)
    found = numbers(reading(page, 0, -100))
    assert (found["modulus"], found["u"]) == pytest.approx((2 * found["y"], np.pi / 2), abs=0.02)


def test_a_slider_goes_through_a_family(show):
    found = nagpde.family("eigs", "x^2 + y^2 = R", 2, vary={"R": [-1, 1, 4]}, pictures=True)
    page = show(found.save, title="</script>")
    assert "no real points" in page.inner_text("#lines") and not page.is_visible("#picture")
    start = page.locator("#mark").bounding_box()["x"]
    page.keyboard.press("End")
    assert page.inner_text("#heading") == "R = 4" and "lambda_1 = 0.25," in page.inner_text("#lines")
    assert page.is_visible("#picture") and page.locator("#mark").bounding_box()["x"] > start + 100
    assert page.title() == "</script>"
