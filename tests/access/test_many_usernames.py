"""One address that tries many usernames, and the control room, which must still get in."""

from datetime import timedelta

import pytest

from tests.access.people import Person, link_in, words

OFFICE, AWAY = "192.0.2.1", "203.0.113.9"


@pytest.fixture
def desk(chief, clock, settings):
    """A control engineer, who has signed in at the office."""
    settings.REST_FRAMEWORK = settings.REST_FRAMEWORK | {"NUM_PROXIES": 1}
    person = Person("desk", HTTP_X_FORWARDED_FOR=OFFICE)
    person.accept(link_in(chief.invite("desk", "Control").text))
    clock.shift(60)
    return person


def guess(username, address):
    return Person(username, HTTP_X_FORWARDED_FOR=address).give_password("wrong").status_code


def gets_in(person, address):
    browser = person.elsewhere(HTTP_X_FORWARDED_FOR=address)
    browser.give_password()
    browser.give_code()
    return browser.is_in


def test_ten_usernames_or_links_lock_a_whole_network_on_every_route_for_15_minutes(desk, chief, clock):
    link = link_in(chief.invite("night", "Control").text)
    halfway = desk.elsewhere(HTTP_X_FORWARDED_FOR="2001:db8::99")
    halfway.give_password()
    # What the client claims comes first, and the proxy adds the truth.
    assert {guess(f"name{n}", f"198.51.100.{n}, 2001:db8::{n}") for n in range(7)} == {200}
    assert {halfway.get(f"/admin/welcome/dead{n % 2}/").status_code for n in range(4)} == {410}
    assert guess("tenth", "2001:db8::10") == 429
    answers = [halfway.give_code(), halfway.give_password(), halfway.get(link), halfway.get("/admin/welcome/dead/")]
    assert {(answer.status_code, answer["Retry-After"]) for answer in answers} == {(429, "900")}
    assert all("Too many usernames or links" in words(answer) for answer in answers)
    assert guess("another", "2001:db8:0:1::1") == 200
    clock.shift(timedelta(minutes=15, seconds=1))
    assert gets_in(desk, "2001:db8::99")


def test_neither_a_colleague_nor_outsiders_lock_out_someone_at_the_address_where_they_work(desk, clock):
    assert [guess(f"name{n}", OFFICE) for n in range(11)][-3:] == [200, 429, 429]
    for number in range(20):
        guess("desk", f"198.51.100.{number // 5}")
    assert not gets_in(desk, AWAY)
    assert gets_in(desk, OFFICE)
    assert guess("name0", OFFICE) == 429  # That sign-in forgave nobody else.
    assert [guess("desk", OFFICE) for _ in range(5)] == [200, 200, 200, 200, 429]
