"""A console page, whose form is sent with just what a browser would send."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, staff, answer):
        super().__init__()
        self.staff, self.answer, self.action = staff, answer, answer.request["PATH_INFO"]
        self.values, self.in_sight, self._words = {}, [], []
        self._in_form = self._is_folded = False
        self._select = None
        self.feed(answer.text.partition('id="main"')[2])

    @classmethod
    def of(cls, staff, model, action):
        return cls(staff, staff.get(staff.url(model, action)))

    @property
    def words(self):
        return " ".join(" ".join(self._words).split())

    @property
    def roles(self):
        return [value for name, value in self.values.items() if name.startswith("role_")]

    def handle_data(self, data):
        self._words.append(data)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        if tag == "form" and "fl-form" in attrs.get("class", ""):
            self._in_form, self.action = True, attrs.get("action", self.action)
        self._is_folded |= tag == "details" and self._in_form
        name, kind = attrs.get("name"), attrs.get("type")
        if self._in_form and name and tag in ("input", "select", "textarea"):
            self.in_sight += [] if self._is_folded or kind == "hidden" else [name]
            self._select = name if tag == "select" else None
            if tag == "input" and kind != "file" and (kind != "checkbox" or "checked" in attrs):
                self.values[name] = attrs.get("value", "on" if kind == "checkbox" else "")
        elif tag == "option" and self._select and ("selected" in attrs or self._select not in self.values):
            self.values[self._select] = attrs["value"]

    def handle_endtag(self, tag):
        self._in_form &= tag != "form"
        self._is_folded &= tag != "details"

    def send(self, **changes):
        return Page(self.staff, self.staff.post(self.action, self.values | changes, follow=True))

    def check(self, **changes):
        return self.send(dry_run="on", **changes)

    def reload(self):
        return Page(self.staff, self.staff.get(self.answer.request["PATH_INFO"], follow=True))
