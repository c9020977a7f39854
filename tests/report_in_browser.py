"""Opens a report in Chromium, offline and away from its folder, and checks what a reader sees.

Usage: report_in_browser.py BINARY
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

EXPERIMENT = Path(__file__).resolve().parent / "examples" / "awkward_text.exp"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
TEXTS = {
    "header": ['<script>alert("description")</script>', "<b>code</b> &amp; θ", "2 expectations failed"],
    "#expectations": ["</code><script>alert('claim')</script>"],
    "#figures": ["</svg><script>alert('title')</script>", "a & b ]]>", "voltage (mV)", "time (s)"],
    "#tables": ["<i onmouseover='alert(1)'>parameter</i>"],
    "#network": ["random(0.2)", "onto v"],
    "#methods": ['</div><script>alert("comment")</script>', "condition = a & b ]]>", "Run and measure for 100 ms."],
    "#source": [EXPERIMENT.read_text(encoding="utf-8")],
}


def check_page(page):
    for section, texts in TEXTS.items():
        for text in texts:
            assert text in page.locator(section).text_content(), f"{section} lacks {text!r}"
    assert page.locator("script, img, b, i").count() == 0, "text became markup"
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), "the page is wider than the window"

    figures = page.locator("figure > svg").all()
    assert len(figures) == 4, "a plot, a raster, a heat map and the diagram"
    assert all(figure.bounding_box()["height"] > 150 for figure in figures)

    above, below = (part.bounding_box() for part in page.locator("mfrac").first.locator("xpath=*").all())
    assert above["y"] + above["height"] <= below["y"], "dv/dt is not set as a fraction"

    page.get_by_role("link", name="Provenance").click()
    assert page.evaluate("document.getElementById('provenance').getBoundingClientRect().top") < 100
    library = page.locator("#source details").last
    assert not library.locator("pre").is_visible()
    library.locator("summary").click()
    assert library.locator("pre").is_visible()


def main(binary):
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        results, alone = Path(scratch) / "results", Path(scratch) / "alone.html"
        run = subprocess.run([binary, EXPERIMENT, "--out", results], capture_output=True, text=True, check=False)
        assert run.returncode == 3, run.stderr
        shutil.copy(results / "report.html", alone)

        chromium = shutil.which("chromium")
        assert chromium, "install Chromium, as the command `chromium`"
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET, chromium_sandbox=os.geteuid() != 0)
        page = browser.new_context(offline=True, viewport={"width": 900, "height": 600}).new_page()
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.goto(alone.as_uri())
        check_page(page)
        assert requests == [alone.as_uri()], requests

        # A figure's own file is XML, which is stricter than HTML.
        for figure in sorted(results.glob("*.svg")):
            page.goto(figure.as_uri())
            assert page.evaluate("document.documentElement.localName") == "svg", figure.name
            assert page.locator("parsererror, script").count() == 0, figure.name
        assert not complaints, complaints
        browser.close()
    print("The report works in Chromium.")


if __name__ == "__main__":
    main(sys.argv[1])
