"""The 3D view of a crystal with a dislocation, worked with a mouse and a finger."""

from io import BytesIO
from itertools import combinations

import numpy as np
import pytest
from exact import crystal_with, exact_result
from PIL import Image
from scipy import ndimage

import mrbcdi
from mrbcdi.result.support import extended

RESULT = exact_result(crystal_with({"burgers": [0.5, 0.5, 0]}, size_nm=200), side=22)
EYE = "Object.values(crystal.layout.scene.camera.eye)"
DRAWN = "t => [...t.i, ...t.j, ...t.k].map(n => [t.x, t.y, t.z, t.intensity].map(all => all[n]))"


@pytest.fixture(scope="module")
def opened(open_page):
    page = open_page(mrbcdi.view_crystal(RESULT), has_touch=True)
    page.wait_for_function("() => document.getElementById('reset').onclick")
    return page, page.evaluate(EYE)


@pytest.fixture
def page(opened):
    opened[0].click("#reset")
    return opened[0]


def picture(page):
    return np.array(Image.open(BytesIO(page.locator("#crystal").screenshot())).convert("RGB")).astype(int)


def coloured(pixels):
    """By red or blue."""
    return abs(pixels[..., 0] - pixels[..., 2]) > 30


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_it_opens_in_colour_and_hovering_names_the_dislocation_and_the_facets(page):
    assert coloured(picture(page)[150:290, 365:505]).mean() > 0.4
    page.mouse.move(*centre(page.locator(".annotation-text-g", has_text="line 1")))
    assert page.inner_text("#pointed") == "dislocation 1"
    page.select_option("#cut", "")
    label = page.locator(".annotation-text-g").nth(1)
    number, (x, y) = label.text_content().split()[0], centre(label)
    page.mouse.move(x, y)
    page.wait_for_function("n => byId('pointed').value.split(' ')[1] === n", arg=number)


def test_labels_are_black_on_white_and_do_not_touch(page):
    page.select_option("#cut", "")
    page.fill("#zoom", "0.9")
    labels = page.locator(".annotation-text-g .bg")
    boxes = labels.evaluate_all("all => all.map(e => e.getBoundingClientRect().toJSON())")
    assert len(boxes) > 2 and set(labels.evaluate_all("all => all.map(e => e.style.fill)")) == {
        "rgb(255, 255, 255)"
    }
    for a, b in combinations(boxes, 2):
        assert (
            a["right"] < b["left"]
            or b["right"] < a["left"]
            or a["bottom"] < b["top"]
            or b["bottom"] < a["top"]
        )


def test_the_turn_outlasts_a_release_outside_a_touch_and_a_resize_until_it_is_reset(page, opened):
    (x, y), eyes, touch = centre(page.locator("#crystal")), [opened[1]], page.context.new_cdp_session(page)

    def by_mouse():
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 30, y)
        page.mouse.move(x + 30, 880)
        page.mouse.up()

    def by_finger():
        for kind, points in (("Start", [0]), ("Move", [30]), ("Move", [60]), ("End", [])):
            points = [{"x": x - shift, "y": y} for shift in points]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    for drag in (by_mouse, by_finger):
        drag()
        page.wait_for_function(f"before => String({EYE}) !== String(before)", arg=eyes[-1])
        eyes.append(page.evaluate(EYE))
        page.click("#clear")
        assert page.evaluate(EYE) == eyes[-1]
    page.set_viewport_size({"width": 880, "height": 900})
    page.select_option("#field", label="density")
    assert page.evaluate(EYE) == eyes[-1]
    page.click("#reset")
    assert page.evaluate(EYE) == eyes[0]


def test_a_slider_moves_its_outline_and_the_cut_which_never_blanks_the_view(page):
    page.select_option("#field", label="displacement y")
    page.select_option("#cut", "")
    page.fill("#move-z", str(int(page.input_value("#move-z")) + 2))
    z = float(page.inner_text("#at-z").split()[2].replace("\N{MINUS SIGN}", "-"))
    assert page.evaluate("crystal.data.at(-1).z") == pytest.approx([z] * 5, abs=0.5)
    assert page.evaluate("byId('slice-x').layout.shapes[1].y0") == pytest.approx(z, abs=0.5)

    page.select_option("#cut", "2 1")
    skin, face = map(np.array, page.evaluate(f"crystal.data.slice(0, 2).map({DRAWN})"))
    assert skin[:, 2].max() == pytest.approx(z, abs=0.5) and abs(face[:, 2] - z).max() < 0.5
    at, u = (face[:, :3] - [a[0] for a in RESULT.axes_nm]) / RESULT.voxel_nm, 1e3 * RESULT.displacement[1]
    true = ndimage.map_coordinates(extended(u, RESULT.support), at.T, order=1)
    assert abs(face[:, 3] - true).max() < 0.02 * np.ptp(u)

    page.focus("#move-z")
    page.keyboard.press("Home")
    assert page.evaluate("crystal.data.filter(trace => trace.i).length") == 2


def test_the_picture_is_saved_for_print_with_its_quantity(page):
    page.select_option("#field", label="strain xy")
    assert page.text_content("#crystal .cbtitle") == "strain xy (10⁻⁴)"
    with page.expect_download() as download:
        page.click("#save")
    assert download.value.suggested_filename == "strain_xy.png"
    image = Image.open(download.value.path()).convert("RGB")
    assert image.width > 2400 and coloured(np.array(image, int)[850:1450, 980:1580]).mean() > 0.2


def test_on_a_phone_the_crystal_is_whole_and_the_slices_are_wide(page):
    page.uncheck("#planes")
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => crystal.querySelector('svg').clientWidth < 390")
    page.wait_for_function("() => byId('slice-x').querySelector('svg').clientWidth > 300")
    body = coloured(picture(page)[:310])
    assert body.mean() > 0.03 and not body[:, :10].any() and not body[:, -10:].any()
    assert page.locator("#slice-x image").bounding_box()["width"] > 150
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    title, plot = (page.locator(each).bounding_box() for each in ("#crystal .cbtitle", "#crystal"))
    assert title["x"] > 0 and title["y"] + title["height"] < plot["y"] + plot["height"]
