"""Reports open as their users open them: as files, in a browser that has no network."""

from pathlib import Path

import pytest

from browser import chromium

NARROW, WIDE, HEIGHT = 700, 1120, 900
OFFLINE = {"offline": True, "latency": 0, "downloadThroughput": -1, "uploadThroughput": -1}
MISFITS = Path(__file__).with_name("misfits.js").read_text("utf-8")


class Page:
    """The browser, with what only a report needs."""

    def __init__(self, browser):
        self._browser = browser

    def __getattr__(self, name):
        return getattr(self._browser, name)

    def redrawn(self):
        self.settle()
        self.evaluate("drawn")

    def unfold(self):
        self.evaluate("document.querySelectorAll('details').forEach((fold) => fold.open = true)")
        self.redrawn()

    def on_first_screen(self, selector):
        """Whether all of the first such element is seen without scrolling."""
        box = f"document.querySelector('{selector}').getBoundingClientRect()"
        return self.evaluate(f"{box}.height > 0 && {box}.bottom + scrollY <= innerHeight")

    def on_both_first_screens(self, selector):
        """The same in a wide window, and then in a narrow one again."""
        fits = []
        for width in (WIDE, NARROW):
            self.resize(width, HEIGHT)
            self.redrawn()
            fits.append(self.on_first_screen(selector))
        return all(fits)

    @property
    def misfits(self):
        """With every fold open: whatever is too wide, clipped or covered."""
        self.unfold()
        return self.evaluate(MISFITS)

    @property
    def charts(self):
        """The names of those that are not folded."""
        return self.evaluate("[...document.querySelectorAll('main > section > .chart')].map((chart) => chart.id)")

    def zoom(self, chart, start, end):
        level = sum(self.domain(chart, "y")) / 2
        self.drag(self.pixel(chart, start, level), self.pixel(chart, end, level))

    def lines(self, chart):
        """What Vega draws."""
        lines = f"document.getElementById('{chart}').view.data('lines')"
        return self.evaluate(f"{lines}.map(({{name, time, value}}) => ({{name, time, value}}))")

    def note(self, chart):
        return self.text(f"#{chart} + .view-notes .shown")


@pytest.fixture(scope="package")
def chrome(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        browser.call("Network.emulateNetworkConditions", **OFFLINE)
        browser.resize(NARROW, HEIGHT)
        yield browser


@pytest.fixture
def show(chrome):
    """Opens a page in a narrow window. It must draw its charts, and to the end log nothing and fetch nothing."""
    opened = []

    def assert_quiet():
        assert chrome.complaints == []
        assert chrome.requests == [opened[-1].as_uri()]

    def open_page(file):
        if opened:
            assert_quiet()
        opened.append(Path(file).resolve())
        chrome.open(opened[-1])
        page = Page(chrome)
        assert page.evaluate("[navigator.onLine, innerWidth]") == [False, NARROW]
        assert (
            page.evaluate("document.querySelectorAll('main > section > .chart > svg').length") == len(page.charts) > 0
        )
        return page

    yield open_page
    assert_quiet()
