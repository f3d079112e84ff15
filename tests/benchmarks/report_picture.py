"""The picture of a report in docs/report.md. It needs Chromium."""

import shutil
import tempfile
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pages
from playwright.sync_api import sync_playwright

import ppl_netmodels as pn

WIDTH, HEIGHT = 900, 1000


def run():
    fit = pn.MMSB(5, degree_corrected=True).fit(pn.datasets.load("les_miserables"))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        path, halves = pn.report(fit, Path(folder, "report.html")), []
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT}, offline=True)
        page.goto(path.as_uri())
        page.wait_for_selector("article.drawn")
        for heading in ("h1", "#network-1"):
            page.locator(heading).evaluate("heading => scrollBy(0, heading.getBoundingClientRect().y - 20)")
            page.wait_for_timeout(500)
            halves.append(plt.imread(BytesIO(page.screenshot())))
    plt.imsave(pages.DOCS / "figures" / "report.png", np.hstack(halves))
