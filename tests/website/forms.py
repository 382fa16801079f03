"""Filling in a page's form as a browser would, with its hidden fields and whatever is already in its boxes."""

import re
from html import unescape
from html.parser import HTMLParser


def words(page):
    """The text of the page's main part, on one line."""
    main = page.text.partition("<main")[2].partition(">")[2].partition("</main>")[0]
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", main)).split())


class _Forms(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.forms, self._open = [], None
        self.feed(page.text.partition("<main")[2])

    def handle_starttag(self, tag, pairs):
        given = dict(pairs)
        name, value = given.get("name"), given.get("value") or ""
        if tag == "form":
            self.forms.append({"action": given.get("action"), "fields": {}, "buttons": {}})
        elif tag == "input" and name:
            own = self.forms[-1]["fields"].setdefault(name, [])
            if given.get("type") not in ("checkbox", "radio", "file"):
                own.append(value)
            elif "checked" in given:
                own.append(value if "value" in given else "on")
        elif tag in ("select", "textarea", "button"):
            self._open, self._text = (tag, name, value), ""
            if tag == "select":
                self.forms[-1]["fields"][name] = []
        elif tag == "option" and ("selected" in given or not self.forms[-1]["fields"][self._open[1]]):
            self.forms[-1]["fields"][self._open[1]] = [value]

    def handle_data(self, data):
        if self._open:
            self._text += data

    def handle_endtag(self, tag):
        if self._open and tag == self._open[0]:
            (_, name, value), self._open = self._open, None
            if tag == "textarea":
                self.forms[-1]["fields"][name] = [self._text.removeprefix("\n")]
            elif tag == "button":
                self.forms[-1]["buttons"][self._text.strip()] = {name: value} if name else {}


def answers_in(page):
    """What the page's last form would send if nothing were typed. It is empty if the page posts nothing."""
    forms = [each["fields"] for each in _Forms(page).forms if "csrfmiddlewaretoken" in each["fields"]]
    return forms[-1] if forms else {}


def press(page, button, /, **answers):
    """Press the first button with these words, and follow the answer. Every field that is answered must be there."""
    forms = _Forms(page).forms
    form = next((each for each in forms if button in each["buttons"]), None)
    assert form, f"no button says {button!r}: {words(page)}"
    assert answers.keys() <= form["fields"].keys(), f"the fields are {list(form['fields'])}"
    data = form["fields"] | answers | form["buttons"][button]
    return page.client.post(form["action"] or page.wsgi_request.get_full_path(), data, follow=True)
