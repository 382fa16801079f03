"""Running axe on pages that the test client was given. Chromium is handed each one, and asks no server."""

from urllib.parse import urlsplit

from axe_playwright_python.base import AXE_SCRIPT
from django.contrib.staticfiles import finders

from tests.browser import chromium

WCAG_22_AA = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa"]
PHONE_WIDTH = 390
_CHECK = """async tags => {
    const {violations} = await axe.run({runOnly: tags, resultTypes: ["violations"]});
    const {scrollWidth, clientWidth} = document.documentElement;
    const found = violations.map(each => `${each.help}: ${each.nodes[0].html.slice(0, 150)}`);
    return scrollWidth > clientWidth ? [...found, `it is ${scrollWidth} px wide, and scrolls sideways`] : found;
}"""


def with_every_part(visits):
    """Few pages that between them have every template and every class of element, with and without errors."""

    def parts(visit):
        styled = {(tag, own.get("class"), own.get("type")) for tag, own in visit.tags}
        return styled | {(name, visit.status == 400) for name in visit.templates}

    left, chosen = {visit: parts(visit) for visit in visits}, []
    while new := left[best := max(left, key=lambda visit: len(left[visit]))]:
        chosen.append(best)
        left = {visit: own - new for visit, own in left.items()}
    return chosen


def violations(visits):
    def serve(route):
        path = urlsplit(route.request.url).path
        if path.startswith("/static/"):
            route.fulfill(path=finders.find(path.removeprefix("/static/")))
        else:
            route.fulfill(body=visits[int(path[1:])].text, content_type="text/html; charset=utf-8")

    found = []
    with chromium() as browser:
        page = browser.new_page(viewport={"width": PHONE_WIDTH, "height": 800})
        page.route("**/*", serve)
        page.add_init_script(AXE_SCRIPT)
        for number, visit in enumerate(visits):
            page.goto(f"http://127.0.0.1/{number}")
            found += [f"{visit.name}: {each}" for each in page.evaluate(_CHECK, WCAG_22_AA)]
    return found
