"""Reading an admin page as a person does: by its words, its links and its buttons."""

import re
from html import unescape
from html.parser import HTMLParser
from urllib.parse import urljoin


class _Words(HTMLParser):
    def __init__(self):
        super().__init__()
        self.found = []

    def handle_data(self, data):
        self.found += data.split()


def words_of(page):
    """Those that follow the sidebar, but not those inside a chart."""
    assert page.status_code == 200
    reader, body = _Words(), page.text[max(page.text.find('<div id="main"'), 0) :]
    reader.feed(re.sub(r"<svg.*?</svg>", " ", body, flags=re.DOTALL))
    return " ".join(reader.found)


def _address(page, text):
    return urljoin(page.wsgi_request.get_full_path(), unescape(text))


def link_named(page, name):
    """Where the first link with these words leads."""
    links = re.findall(r'<a [^>]*href="([^"]*)"[^>]*>([^<]*)</a>', page.text)
    return next(_address(page, href) for href, text in links if unescape(text).strip() == name)


def form_with(page, button):
    """The address and the ready-filled values of the first form that has this button."""
    form = next(each for each in re.findall(r"<form.*?</form>", page.text, re.DOTALL) if f">{button}</button>" in each)
    inputs = (dict(re.findall(r'(\w+)="([^"]*)"', tag)) for tag in re.findall(r"<input[^>]*>", form))
    action = re.match(r'<form[^>]* action="([^"]*)"', form)
    values = {each["name"]: unescape(each["value"]) for each in inputs if "value" in each}
    return _address(page, action[1] if action else ""), values


def row_at(page, anchor):
    """The cells of the table row that holds an anchor."""
    [row] = (each for each in re.findall(r"<tr>.*?</tr>", page.text, re.DOTALL) if f'id="{anchor}"' in each)
    return [unescape(re.sub("<[^>]*>", "", cell)) for cell in re.findall(r"<td.*?</td>", row, re.DOTALL)]
