import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from results.figures import dancer, filmed, frames, write_result

from mocap_ros.body.joints import JOINT
from mocap_ros.evaluation import report
from mocap_ros.evaluation.motion import Motion, Track
from mocap_ros.evaluation.report import RunSummary, write_report
from mocap_ros.formats.joints_csv import read_joints

RUN = RunSummary("contour", 100, wall_s=0.5, cpu_s=0.8)
ODD_NAME = "</script></title><img src=x onerror=alert(1)>{{script}} é.csv"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture
def visit(browser):
    """Opens a page offline, and afterwards checks that it raised no error and asked for nothing else."""
    page, faults, requests = browser.new_page(offline=True), [], []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: requests.append(request.url))

    def open_page(path):
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert faults == []
    assert all(url.endswith("report.html") or url.startswith("data:") for url in requests)


def picture(page, canvas):
    return page.locator(canvas).evaluate("canvas => canvas.toDataURL()")


def test_the_json_holds_the_fit_without_truth_and_null_for_what_a_method_lacks(tmp_path):
    rated = dancer(frames(10))
    write_report(tmp_path, Motion({1: rated, 2: Track(rated.times_s, rated.joints)}), run=RUN)
    figures = json.loads((tmp_path / "report.json").read_text())
    assert [person["fit"] for person in figures["people"]] == [pytest.approx(0.9), None]
    assert figures["people"][0]["distance_to_parent_mm"]["left_knee"] == pytest.approx(420)
    assert (figures["format_version"], figures["errors"], figures["run"]["cpu_s"]) == (1, None, 0.8)


@pytest.mark.parametrize("stored", ["[]", "{", '{"format_version": 1, "run": {"frame_sets": "x"}}'])
def test_a_damaged_earlier_report_only_costs_the_speed(tmp_path, stored):
    (write_result(tmp_path, {1: dancer(frames(3))}) / "report.json").write_text(stored)
    write_report(tmp_path, read_joints(tmp_path))
    assert json.loads((tmp_path / "report.json").read_text())["run"] is None


def test_a_long_result_gives_a_page_of_bounded_size(tmp_path):
    count = 4 * report.MAX_PAGE_POSES
    page = write_report(tmp_path, Motion({1: Track(frames(count), np.tile(dancer([0]).joints, (count, 1, 1)))}))
    assert page.stat().st_size < 10e6
    assert '"stride":4' in page.read_text()


@pytest.mark.slow
def test_the_page_shows_the_errors_and_plays(tmp_path, visit):
    truth = Motion({1: dancer(frames(100)), 2: dancer(frames(100), seed=1)}, ODD_NAME, (ODD_NAME,))
    found = dancer(np.delete(frames(100), range(50, 60)))
    found.joints[..., 2] += 0.01
    found.joints[:, JOINT["right_knee"], 2] += 0.06
    page = visit(write_report(tmp_path, Motion({4: found, 3: truth.tracks[2]}, ODD_NAME), truth, RUN))
    figures = page.inner_text("#figures")
    assert all(text in figures for text in ("7.0 mm", "93.3 %", "200 fps", "8.0 ms of CPU"))
    assert ODD_NAME in page.inner_text("#sources")
    assert ODD_NAME in page.inner_text("#notes")
    assert page.title().startswith(ODD_NAME)

    before = [picture(page, canvas) for canvas in ("#scene", "#position", "#angles")]
    page.click("#left-tables tr:has-text('right knee')")
    page.fill("#frame", "30")
    assert page.inner_text("#clock") == "1.00 s"
    assert page.inner_text("#quality-legend").split("\n") == ["right knee 70.0", "limb joints 15.0"]
    assert f"z {found.joints[30, JOINT['right_knee'], 2]:.2f} m" in page.inner_text("#position-legend")
    knee = truth.tracks[1].rotations[30, JOINT["right_hip"]].T @ truth.tracks[1].rotations[30, JOINT["right_knee"]]
    assert f"truth {np.degrees(np.arccos(knee[0, 0])):.1f}°" in page.inner_text("#angles-legend")
    assert not {picture(page, canvas) for canvas in ("#scene", "#position", "#angles")} & set(before)
    page.select_option("#angle", label="trunk flexion")  # positions cannot tell it
    assert "°" not in page.inner_text("#angles-legend")
    page.fill("#frame", "55")
    assert not any(character.isdigit() for character in page.inner_text("#quality-legend"))
    page.select_option("#subject", label="true person 2")
    assert "limb joints 0.0" in page.inner_text("#quality-legend")

    still = picture(page, "#scene")
    page.drag_and_drop("#scene", "#scene", target_position={"x": 50, "y": 200})
    assert picture(page, "#scene") != still
    page.click("#play")
    page.locator("#clock", has_not_text="1.83 s").wait_for()
    assert page.inner_text("#play") == "Pause"


@pytest.mark.slow
def test_without_truth_the_page_shows_the_fit_and_fits_a_phone(tmp_path, visit):
    page = visit(write_report(tmp_path, Motion({1: dancer(frames(80))}), run=RUN))
    assert all(text in page.inner_text("#figures") for text in ("90.0 %", "0.75", "80.0 %"))
    assert "fit 0.90" in page.inner_text("#quality-legend")
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.slow
def test_the_page_survives_nobody_one_frame_and_a_method_without_fit(tmp_path, visit):
    assert "nobody was tracked" in visit(write_report(tmp_path, Motion(), run=RUN)).inner_text("#figures")
    truth = Motion({1: dancer(frames(9))})
    assert "0.0 %" in visit(write_report(tmp_path, Motion(), truth)).inner_text("#figures")
    page = visit(write_report(tmp_path, Motion({1: replace(dancer([0.5]), fit=None, confidence=None)})))
    assert page.inner_text("#clock") == "0.50 s"
    assert "NaN" not in page.inner_text("body")


@pytest.mark.slow
def test_warnings_come_first_and_the_pictures_follow_the_playback(tmp_path, visit):
    track = dancer(frames(120))
    track.confidence[60:90, JOINT["left_wrist"]] = 0.2
    result = Motion({1: track})
    run = replace(filmed(result, names=("cam01", ODD_NAME)), warnings=[ODD_NAME], recording={"path": f"/{ODD_NAME}"})
    page = visit(write_report(tmp_path, result, run=run))
    assert page.inner_text("#verdict-title") == "2 warnings, 2 figures outside the good range"
    assert page.locator("#warnings li").first.inner_text() == ODD_NAME
    assert page.locator("#verdict").bounding_box()["y"] < page.locator("#figures").bounding_box()["y"]
    assert f"recording /{ODD_NAME}" in page.inner_text("#sources")
    assert page.locator("#camera-table tr:has(.bad) td").first.inner_text() == ODD_NAME
    assert page.locator("img").count() == 0
    assert "1.71 m" in page.inner_text("#people-table")

    page.locator("#footage canvas[data-drawn]").nth(1).wait_for()
    first = page.locator("#footage canvas").first
    before = first.evaluate("canvas => { delete canvas.dataset.drawn; return canvas.toDataURL(); }")
    page.click("#stills figure:has-text('left wrist has confidence 0.20')")
    assert (page.inner_text("#clock"), page.inner_text("#footage-time")) == ("2.00 s", "at 2.00 s")
    page.locator("#footage canvas[data-drawn]").nth(1).wait_for()
    assert first.evaluate("canvas => canvas.toDataURL()") != before

    def is_red(time_s, joint):
        across, down = time_s / 4, (JOINT[joint] + 0.4) / 15
        pixel = f"getImageData(92 + {across} * (c.width - 102), {down} * (c.height - 20), 1, 1).data"
        red, green = page.locator("#doubts").evaluate(f"c => [...copyOf(c).getContext('2d').{pixel}]")[:2]
        return red > green

    assert [is_red(2.5, "left_wrist"), is_red(1.5, "left_wrist"), is_red(2.5, "left_elbow")] == [True, False, False]
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.slow
def test_with_nobody_found_the_page_still_shows_the_footage(tmp_path, visit):
    page = visit(write_report(tmp_path, Motion(), run=filmed(Motion({1: dancer(frames(40))}))))
    assert "Nobody was found" in page.inner_text("#warnings")
    page.fill("#frame", "3")
    assert page.inner_text("#footage-time") == "at 1.00 s"
