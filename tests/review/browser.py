"""A real `gpuseis review`, and Chromium on its pages, worked by mouse and keys as a person would."""

import re
import shutil
import subprocess

import gpuseis
from tests.helpers import command

PATIENCE_MS = 300_000  # the first reading on a machine compiles
ON_SCREEN = """place => {
    const { map } = review.viewer, box = map.getContainer().getBoundingClientRect();
    const at = map.project(review.viewer.latLng(place)).subtract(map.getPixelBounds().min);
    return [box.left + at.x, box.top + at.y];
}"""


def launch(playwright):
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    return playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-sandbox", *offline])


class Person:
    def __init__(self, browser, archive):
        self.archive, self.server, self.clicks, self.errors, self.requests = archive, None, 0, [], []
        self.page = browser.new_page(viewport={"width": 1440, "height": 900})
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.on("request", lambda request: self.requests.append(request.url))

    def start(self):
        self.server = subprocess.Popen(
            command("review", self.archive, "--no-browser"), stdout=subprocess.PIPE, text=True
        )
        self.address = next(found[0] for line in self.server.stdout if (found := re.search(r"http://\S+", line)))
        self.page.goto(self.address)
        self.page.wait_for_selector("#sheets a")

    def kill(self):
        if self.server:
            self.server.kill()
            self.server.communicate()
        self.server = None

    def open(self, name):
        self.page.goto(self.address)
        self.page.get_by_role("link", name=name, exact=True).click()
        self.page.wait_for_selector("body.sheet")
        self.wait()

    def wait(self):
        self.page.wait_for_selector("body:not(.busy)")

    def text(self, selector):
        return self.page.inner_text(selector)

    def press(self, key):
        self.page.keyboard.press(key)
        self.wait()

    def look_at(self, places, zoom=1):
        """Pan and zoom, and say where on the screen these places of the scan then are."""
        places = [[float(x_px), float(y_px)] for x_px, y_px in places]
        self.page.evaluate("([places, zoom]) => review.viewer.goTo(places, zoom)", [places, zoom])
        return [self.page.evaluate(ON_SCREEN, place) for place in places]

    def click(self, place, shift=False):
        (at,) = self.look_at([place])
        if shift:
            self.page.keyboard.down("Shift")
        self.page.mouse.click(*at)
        self.page.keyboard.up("Shift")
        self.clicks += 1
        self.wait()

    def drag(self, places):
        first, *rest = self.look_at(places)
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for at in rest:
            self.page.mouse.move(*at)
        self.page.mouse.up()
        self.wait()

    def state_time(self, place, text):
        self.press("t")
        self.click(place)
        self.page.fill("#stated", text)
        self.press("Enter")

    def save(self):
        self.press("Control+s")
        self.page.wait_for_selector("#saved:text-is('Saved')")

    def record(self, name):
        archive = gpuseis.Archive(self.archive)
        return archive.record(next(row for row in archive.rows() if row["source"].endswith(name)))
