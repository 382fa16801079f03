"""Requests and staff actions on their way to the portal: late, repeated, raced by their own retry, or cut off."""

from datetime import timedelta
from itertools import count

from flexledger.core.errors import Refusal
from tests.simulation.crashes import crashes, race
from tests.simulation.record import expect

# An answer is kept for a week, and a key promises nothing after that.
LATEST_REPEAT = timedelta(days=6)


class Network:
    def __init__(self, world):
        self.world, self._keys = world, count(1)

    def send(self, api, method, path, body=None, *, then=None, late=None, may_refuse=False, repeat_acts=False):
        """`then` is given the first success, and whether it had a key. It is for writing the record.

        With `repeat_acts`, a repeat with no key is rightly a new request, so `then` is given each of those too.
        """
        world, answers, unread = self.world, [], []
        headers = {"Idempotency-Key": f"key-{next(self._keys)}"} if world.luck.random() < 0.5 else {}

        def deliver():
            answer = getattr(api.client, method)(f"/api/v1/{path}", body or {}, "application/json", headers=headers)
            world.note("request", f"{api.ref} {method} {path} {headers or ''} {answer.status_code}")
            if answer.status_code >= 300:
                is_allowed = answer.status_code in (404, 409, 422) and (not headers if answers else may_refuse)
                expect("answers", is_allowed, f"{method} {path} was refused: {answer.text}")
                return
            answers.append(answer.json() if answer.content else {})
            if headers:
                ids = {each.get("id") for each in answers}
                expect("nothing-twice", len(ids) == 1, f"{method} {path} made {ids} under one key")
            if then and (len(answers) == 1 or (repeat_acts and not headers)):
                unread.append(answers[-1])

        def read():
            while unread:
                then(unread.pop(0), bool(headers))

        what = "request with a key" if headers else "request with no key"
        if late and world.strikes(0.25):
            world.note("request delayed", path)
            world.within(late, lambda: self._carry(deliver, what, read))
        else:
            self._carry(deliver, what, read)

    def act(self, name, operation, *, may_refuse=False):
        """A member of staff's action. Once it may have been done, a refusal is a proper answer to doing it again."""
        attempts = count()

        def deliver():
            is_first = not next(attempts)
            try:
                operation()
                self.world.note("staff action", name)
            except Refusal as refusal:
                self.world.note("staff action refused", f"{name}: {refusal.code}")
                expect("answers", may_refuse or not is_first or is_raced, f"{name} was refused: {refusal}")

        is_raced = self.world.strikes(0.1)
        self._carry(deliver, "staff action", is_raced=is_raced)

    def _carry(self, deliver, what, read=lambda: None, *, is_raced=None):
        """Answers are read afterwards, since what the sender does next is no part of the work that is struck."""
        world = self.world
        if world.strikes(0.1) if is_raced is None else is_raced:
            race(world, deliver, deliver, what=what)
        elif not world.strikes(0.2) or crashes(world, deliver, what=what):
            deliver()
        read()

        def repeat():
            world.note(f"{what} repeated")
            deliver()
            read()

        if world.strikes(0.2):
            world.within(LATEST_REPEAT, repeat)
