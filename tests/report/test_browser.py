"""The report in a real browser."""

import os
import shutil

import pytest

import uqgrid as uq

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium")
def test_the_report_fits_a_desktop_and_a_phone_and_loads_nothing(rts24, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    load = uq.RandomVariable("normal", mean=rts24.loads, std=0.05 * rts24.loads)
    study = uq.Study({"load": load}, uq.LODFRiskModel(rts24), {"mc": uq.MonteCarlo(200)}, seed=1)
    study.run()
    address, requests = study.report(tmp_path / "report.html").as_uri(), set()
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page()
        page.on("request", lambda request: requests.add(request.url))
        for width, height in ((1280, 800), (375, 667)):
            page.set_viewport_size({"width": width, "height": height})
            page.goto(address)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            first = page.locator(".lead p").first
            assert first.inner_text().startswith("Overloads to expect in a year")
            assert first.bounding_box()["y"] < height / 1.5
            widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert widths and all(widths)
    assert requests == {address}
