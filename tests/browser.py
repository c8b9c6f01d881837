"""Headless Chromium, driven over its DevTools protocol."""

import base64
import json
import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from websockets.sync.client import ClientConnection, connect

PATIENCE = 60
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-port=0",
    "--window-size=1120,900",
)
KEY_CODES = {"Tab": 9, "Enter": 13, "Escape": 27, "End": 35, "Home": 36}
KEY_CODES |= {"ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40}
SHIFT = 8
"""Its bit among the protocol's modifiers."""


class Browser:
    """One tab."""

    def __init__(self, socket: ClientConnection) -> None:
        self._socket, self._calls = socket, 0
        self._session: dict[str, str] = {}
        self._events: list[dict[str, Any]] = []
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = {"sessionId": self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]}
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _receive(self) -> dict[str, Any]:
        message = json.loads(self._socket.recv(PATIENCE))
        if "method" in message:
            self._events.append(message)
        return message

    def _seen(self, *methods: str) -> list[dict[str, Any]]:
        return [event["params"] for event in self._events if event["method"] in methods]

    def call(self, method: str, **params: Any) -> Any:
        self._calls += 1
        self._socket.send(json.dumps({"id": self._calls, "method": method, "params": params, **self._session}))
        while (message := self._receive()).get("id") != self._calls:
            pass
        assert "error" not in message, message
        return message["result"]

    def evaluate(self, expression: str) -> Any:
        reply = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def visit(self, url: str) -> None:
        """Returns once the page has loaded."""
        self._events.clear()
        self.call("Page.navigate", url=url)
        while not self._seen("Page.loadEventFired"):
            self._receive()

    def open(self, page: Path) -> None:
        """Open a report. Returns once the charts are drawn."""
        self.visit(page.resolve().as_uri())
        self.evaluate("drawn")
        self.settle()

    def wait_until(self, expression: str) -> Any:
        """Returns the expression's value once it is true."""
        give_up = time.monotonic() + PATIENCE
        while not (found := self.evaluate(expression)):
            assert time.monotonic() < give_up, f"never true: {expression}\n{self.complaints}"
            time.sleep(0.03)
        return found

    def resize(self, width: int, height: int) -> None:
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
        self.settle()

    def screenshot(self, file: Path) -> None:
        file.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def place_of(self, name: str) -> dict[str, float]:
        """Scroll to the first visible button, input or link that has this label or text, and say where it is."""
        return self.wait_until(f"""{{
            const nameOf = (control) => control.ariaLabel ?? (control.labels?.[0] ?? control).textContent;
            const found = [...document.querySelectorAll("button:enabled, input:enabled, a")].find(
                (control) => nameOf(control) === {json.dumps(name)}
                    && control.checkVisibility({{visibilityProperty: true}}));
            found?.scrollIntoView({{block: "center"}});
            const box = found?.getBoundingClientRect();
            box && {{x: box.x + box.width / 2, y: box.y + box.height / 2}}
        }}""")

    def click(self, name: str) -> None:
        """Click that control with the mouse."""
        self._press_mouse(self.place_of(name), 1)
        self.settle()

    def double_click(self, name: str, between: Callable[[], object] = lambda: None) -> None:
        """Click twice where that control is at first. `between` is called in the gap."""
        at = self.place_of(name)
        self._press_mouse(at, 1)
        between()
        self._press_mouse(at, 2)
        self.settle()

    def _press_mouse(self, at: dict[str, float], count: int) -> None:
        for action in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=action, button="left", clickCount=count, **at)

    def press(self, *keys: str) -> None:
        """Press each key in turn: one of KEY_CODES, perhaps after "Shift+", or a digit."""
        for written in keys:
            key = written.removeprefix("Shift+")
            event = {"key": key, "windowsVirtualKeyCode": KEY_CODES.get(key) or ord(key)}
            event["modifiers"] = SHIFT if key != written else 0
            text = {"Enter": "\r"}.get(key, key if len(key) == 1 else "")
            self.call("Input.dispatchKeyEvent", type="keyDown", text=text, **event)
            self.call("Input.dispatchKeyEvent", type="keyUp", **event)

    def title_behind(self, link: str, url: str) -> str:
        """Click a link that opens a new tab at this URL. Gives that tab's title, and closes it."""
        self._press_mouse(self.place_of(link), 1)
        give_up = time.monotonic() + PATIENCE
        while True:
            for tab in self.call("Target.getTargets")["targetInfos"]:
                if tab["url"] == url and tab["title"] not in url:
                    self.call("Target.closeTarget", targetId=tab["targetId"])
                    self.call("Page.bringToFront")
                    return tab["title"]
            assert time.monotonic() < give_up, f"no tab shows {url}"
            time.sleep(0.03)

    def fill(self, name: str, text: str) -> None:
        """Type over what the input with this label holds."""
        self.click(name)
        self.evaluate("document.activeElement.select()")
        self.call("Input.insertText", text=text)

    def settle(self) -> None:
        self.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")

    @property
    def complaints(self) -> list[dict[str, Any]]:
        """Everything on the console since the page was opened."""
        return self._seen("Runtime.consoleAPICalled", "Runtime.exceptionThrown", "Log.entryAdded")

    @property
    def requests(self) -> list[str]:
        urls = (event["request"]["url"] for event in self._seen("Network.requestWillBeSent"))
        return [url for url in urls if not url.startswith("data:")]

    def text(self, selector: str) -> str:
        return self.evaluate(f"document.querySelector({json.dumps(selector)}).innerText")

    def shows(self, selector: str, text: str) -> None:
        """Returns once an element has this text in it."""
        self.wait_until(f"document.querySelector({json.dumps(selector)})?.innerText.includes({json.dumps(text)})")

    def texts(self, selector: str) -> list[str]:
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map((one) => one.innerText)")

    def domain(self, chart: str, axis: str) -> list[float]:
        return self.evaluate(f"document.getElementById('{chart}').view.scale('{axis}').domain()")

    def middles(self, selector: str) -> list[dict[str, float]]:
        """Scroll to some elements, and say where in the window they are."""
        elements = f"[...document.querySelectorAll({json.dumps(selector)})]"
        self.evaluate(f"{elements}[0].scrollIntoView({{block: 'center'}})")
        self.settle()
        boxes = self.evaluate(f"{elements}.map((element) => element.getBoundingClientRect().toJSON())")
        return [{"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2} for box in boxes]

    def pixel(self, chart: str, x: float, y: float) -> dict[str, float]:
        """Scroll to a chart with a time axis, and say where in the window its point (x, y) is."""
        self.evaluate(f"document.getElementById('{chart}').scrollIntoView({{block: 'center'}})")
        self.settle()
        return self.evaluate(f"""{{
            const chart = document.getElementById('{chart}'), origin = chart.querySelector('svg > g').getScreenCTM();
            ({{x: origin.e + chart.view.scale('x')({x}), y: origin.f + chart.view.scale('y')({y})}})
        }}""")

    def mouse(self, action: str, at: dict[str, float], **more: Any) -> None:
        self.call("Input.dispatchMouseEvent", type=f"mouse{action}", **at, **more)
        self.settle()

    def hover(self, at: dict[str, float]) -> str:
        self.mouse("Moved", at)
        return self.evaluate("tip.hidden ? '' : tip.textContent")

    def drag(self, start: dict[str, float], end: dict[str, float], clicks: int = 1) -> None:
        for action, at in (("Pressed", start), ("Moved", end), ("Released", end)):
            self.mouse(action, at, button="left", clickCount=clicks)


@contextmanager
def chromium(profile: Path) -> Iterator[Browser]:
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    command = [
        shutil.which("chromium") or "chromium",
        *FLAGS,
        f"--user-data-dir={profile}",
        *["--no-sandbox"] * as_root,
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            address, deadline = profile / "DevToolsActivePort", time.monotonic() + PATIENCE
            while not address.exists() or len(address.read_text().split()) < 2:
                assert process.poll() is None and time.monotonic() < deadline, "Chromium did not start"
                time.sleep(0.05)
            port, path = address.read_text().split()
            with connect(f"ws://127.0.0.1:{port}{path}", max_size=None, proxy=None) as socket:
                yield Browser(socket)
        finally:
            process.terminate()
