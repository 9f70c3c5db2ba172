"""Headless Chromium, driven through its debugging pipe."""

import json
import select
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from services import missing

FLAGS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1100,900"),
    *("--host-resolver-rules=MAP * ~NOTFOUND", "--remote-debugging-pipe"),
)
LOOK = """(() => {
  const all = (query, root = document) => [...root.querySelectorAll(query)];
  const texts = (query, root) => all(query, root).map(node => node.textContent);
  const box = node => node.getBoundingClientRect().toJSON();
  all("details").forEach(node => node.open = true);
  return {
    title: document.title,
    text: document.body.textContent,
    headings: texts("h2"),
    warnings: texts(".warning"),
    facts: Object.fromEntries(all("dl div").map(node => texts("dt, dd", node))),
    rows: all("tr").map(row => texts("th, td", row)),
    figures: all("figure").map(figure => ({
      title: texts("h3", figure).join(), caption: texts("figcaption", figure).join(),
      texts: texts("text", figure), box: box(figure.querySelector("svg")),
    })),
    hosts: all(".host").map(node => ({texts: texts("text", node), box: box(node)})),
    components: all(".component").map(node => ({
      texts: texts("text", node), box: box(node.querySelector("rect")), whole: box(node),
    })),
    links: all(".link").map(node => ({
      about: texts("title", node).join(),
      points: [...node.querySelector("polyline").points].map(
        point => point.matrixTransform(node.getScreenCTM())).map(point => [point.x, point.y]),
    })),
    active: all("script, img, iframe, object, embed, form, [onerror], [onload]").length,
    ids: all("[id]").map(node => node.id),
    broken: all("a, use").map(node => node.getAttribute("href") || node.getAttribute("xlink:href"))
      .filter(target => !document.getElementById(target.slice(1))),
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  };
})()"""


class Browser:
    def __init__(self, program, profile):
        # Chromium reads its orders from descriptor 3, and answers on 4.
        redirected = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh"]
        self.process = subprocess.Popen(
            [*redirected, program, *FLAGS, f"--user-data-dir={profile}", "about:blank"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        self.unread, self.events, self.calls, self.session = b"", [], 0, {}

    def attach(self):
        tab = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **tab, flatten=True)
        for domain in ("Page", "Network", "Log"):
            self.call(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium is silent"
            data = self.process.stdout.read(1 << 20)
            assert data, "Chromium ended"
            self.unread += data
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.calls += 1
        order = {"id": self.calls, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(order).encode() + b"\0")
        while (answer := self.receive()).get("id") != self.calls:
            pass
        assert "error" not in answer and "exceptionDetails" not in answer["result"], answer
        return answer["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def look(self, file):
        """What the page shows, once it has passed the checks that hold for every report."""
        url, self.events = Path(file).absolute().as_uri(), []
        self.call("Page.navigate", url=url)
        ready = f"document.URL == {json.dumps(url)} && document.readyState == 'complete'"
        while not self.call("Runtime.evaluate", expression=ready)["result"]["value"]:
            select.select([], [], [], 0.02)
        found = self.call("Runtime.evaluate", expression=LOOK, returnByValue=True)
        page = SimpleNamespace(**found["result"]["value"])
        asked = {event["request"]["url"] for event in self.seen("Network.requestWillBeSent")}
        assert {address for address in asked if not address.startswith("data:")} == {url}
        assert not self.seen("Log.entryAdded")
        assert (page.active, page.broken, page.overflow) == (0, [], 0)
        assert len(set(page.ids)) == len(page.ids)
        assert all(figure["box"]["height"] > 50 and figure["texts"] for figure in page.figures)
        page.figure = {figure["title"]: figure for figure in page.figures}
        return page

    def close(self):
        self.process.stdin.close()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self.process.stdout.close()


@pytest.fixture(scope="session")
def look(tmp_path_factory):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        missing("Chromium is not installed")
    browser = Browser(program, tmp_path_factory.mktemp("chromium"))
    try:
        browser.attach()
        yield browser.look
    finally:
        browser.close()


@pytest.fixture
def hostile():
    """Markup, a template, a formula for Matplotlib, and letters that its font lacks."""
    return "</svg><img src=x onerror=1>&lt;\"'{{7*7}}$\\a$機"


@pytest.fixture
def coupling(tmp_path, monkeypatch):
    """Write a coupling file, with the module `drawn` beside it."""
    monkeypatch.setattr(sys, "path", list(sys.path))  # no later test finds this folder's copy

    def coupling(text):
        shutil.copy(Path(__file__).with_name("drawn.py"), tmp_path)
        (tmp_path / "coupling.toml").write_text(text, encoding="utf-8")
        return tmp_path / "coupling.toml"

    return coupling
