import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from threading import Barrier

import pytest
from axes.models import AccessAttempt
from django.contrib.auth.models import User
from django.db import connection
from django.urls import get_resolver

from flexledger.access.lock_out import client_address
from tests.access.people import PASSWORD, Person, code_for, create_admin, link_in, words, wrong_code
from tests.console.test_roles import routes


@pytest.fixture
def founder(db, clock):
    """As `createsuperuser` leaves them."""
    return Person(User.objects.create_superuser("founder", password=PASSWORD).username)


def test_a_password_alone_opens_no_admin_route(chief):
    (half_in := chief.elsewhere()).give_password()
    every = {"/" + re.sub(r"<[^>]*>", "1", route) for route in routes(get_resolver().url_patterns)}
    guarded = {page for page in every if page.startswith("/admin/")}
    guarded -= {"/admin/login/", "/admin/logout/", "/admin/code/", "/admin/welcome/1/"}
    guarded -= {"/admin/login/company/", "/admin/login/company/done/", "/admin/welcome/1/company/"}
    assert {"/admin/auth/user/list.csv", "/admin/silent-meters/", "/admin/authenticator/"} < guarded
    for page in guarded:
        assert half_in.post(page)["Location"].startswith("/admin/code/?next="), page
    asked = half_in.get("/admin/auth/user/list.csv?q=chief")["Location"]
    assert half_in.post(asked, {"code": code_for(chief.key)})["Location"] == "/admin/auth/user/list.csv?q=chief"
    assert half_in.is_in
    assert half_in.get("/admin/code/?next=https://elsewhere.example/")["Location"] == "/admin/"


def test_in_production_someone_with_no_authenticator_must_enrol_first(founder, settings):
    founder.give_password()
    assert founder.is_in
    settings.PRODUCTION = True
    assert founder.get("/admin/")["Location"].startswith("/admin/authenticator/")
    founder.scan("/admin/authenticator/")
    founder.post("/admin/authenticator/", {"code": wrong_code(founder.key)})
    assert not founder.is_in
    founder.post("/admin/authenticator/", {"code": code_for(founder.key)})
    assert founder.is_in


def test_elsewhere_someone_who_chooses_to_enrol_gives_their_password_and_is_then_always_asked(founder):
    founder.give_password()
    founder.scan("/admin/authenticator/")
    form = {"code": code_for(founder.key)}
    assert "password is wrong" in words(founder.post("/admin/authenticator/", form | {"password": "wrong"}))
    founder.post("/admin/authenticator/", form | {"password": PASSWORD})
    assert founder.is_in
    founder.give_password()
    assert not founder.is_in
    assert "has been used" in words(founder.give_code())


def test_a_code_works_once(chief, clock):
    first, second, code = chief.elsewhere(), chief.elsewhere(), code_for(chief.key)
    for person in (first, second):
        person.give_password()
        person.give_code(code)
    assert (first.is_in, second.is_in) == (True, False)
    clock.shift(30)
    second.give_code()
    assert second.is_in


@pytest.mark.postgresql
def test_requests_that_race_cannot_share_a_code_or_a_link(committed_db, clock):
    def race(people, act):
        def run(person):
            together.wait()
            try:
                return act(person).status_code
            finally:
                connection.close()

        together = Barrier(len(people))
        with ThreadPoolExecutor(len(people)) as pool:
            return dict(zip(people, pool.map(run, people), strict=True))

    link, people = create_admin("chief"), [Person("chief") for _ in range(4)]
    for person in people:
        person.scan(link)
    form = {"password": PASSWORD, "again": PASSWORD}
    answers = race(people, lambda person: person.post(link, form | {"code": code_for(person.key)}))
    assert sorted(answers.values()) == [302, 410, 410, 410]
    clock.shift(60)
    people = [min(answers, key=answers.get).elsewhere() for _ in range(4)]
    for person in people:
        person.give_password()
    assert sorted(race(people, Person.give_code).values()) == [200, 200, 200, 302]


def test_a_session_lasts_a_long_shift_and_half_a_sign_in_lasts_minutes(chief, clock):
    (half_in := chief.elsewhere()).give_password()
    clock.shift(timedelta(minutes=16))
    assert half_in.give_code()["Location"].startswith("/admin/login/")
    clock.shift(timedelta(hours=13))
    assert chief.is_in
    clock.shift(timedelta(hours=1))
    assert not chief.is_in


def test_five_wrong_passwords_lock_real_and_unknown_names_alike_for_15_minutes(founder, clock):
    seen = []
    for person in (founder, Person("nobody")):
        answers = [person.give_password("not this one") for _ in range(5)] + [person.give_password()]
        seen.append([(answer.status_code, words(answer)) for answer in answers])
    assert seen[0] == seen[1]
    assert [status for status, _ in seen[0]] == [200, 200, 200, 200, 429, 429]
    assert "locked for 15 minutes" in seen[0][-1][1]
    assert "not this one" not in str(list(AccessAttempt.objects.values()))
    clock.shift(timedelta(minutes=14))
    assert founder.give_password().status_code == 429
    clock.shift(61)
    founder.give_password()
    assert founder.is_in


def test_wrong_codes_lock_even_if_the_password_is_given_again_and_an_administrator_unlocks(chief, clock):
    (desk := Person("desk")).accept(link_in(chief.invite("desk", "Control").text))
    for _ in range(5):
        clock.shift(30)
        desk.give_password()
        answer = desk.give_code(wrong_code(desk.key))
    assert answer.status_code == desk.give_code().status_code == 429
    page = chief.post(f"/admin/auth/user/{User.objects.get(username='desk').pk}/unlock/", follow=True)
    assert re.search("chief Unlocked.* Locked out after wrong", words(page))
    desk.give_code()
    assert desk.is_in


def test_behind_the_proxy_one_address_locks_only_itself_and_four_lock_the_name(founder, settings):
    settings.REST_FRAMEWORK = settings.REST_FRAMEWORK | {"NUM_PROXIES": 1}
    for number in range(1, 5):
        for claimed in range(5):
            stranger = founder.elsewhere(HTTP_X_FORWARDED_FOR=f"198.51.100.{claimed}, 203.0.113.{number}")
            answer = stranger.give_password("wrong")
        assert answer.status_code == 429
        from_a_new_address = founder.elsewhere(HTTP_X_FORWARDED_FOR=f"192.0.2.{number}").give_password()
        assert from_a_new_address.status_code == (302 if number < 4 else 429)


@pytest.mark.parametrize(
    ("proxies", "forwarded", "address"),
    [
        (0, "203.0.113.9", "127.0.0.1"),
        (1, "203.0.113.9:50123", "203.0.113.9"),
        (1, "[2001:db8:1:2:3::4]:443", "2001:db8:1:2::"),
        (1, "::ffff:203.0.113.9", "203.0.113.9"),
        (1, "unknown", "127.0.0.1"),
    ],
)
def test_only_a_declared_proxy_is_believed_about_the_address(rf, settings, proxies, forwarded, address):
    settings.REST_FRAMEWORK = settings.REST_FRAMEWORK | {"NUM_PROXIES": proxies}
    assert client_address(rf.get("/", HTTP_X_FORWARDED_FOR=forwarded)) == address


def test_signing_in_adds_no_query_to_the_api_even_from_a_signed_in_browser(chief, django_assert_num_queries):
    with django_assert_num_queries(0):
        assert chief.get("/api/v1/no-such-route/").status_code == 404


def test_every_answer_has_a_policy_and_only_the_admins_is_loosened(chief):
    def allowed(page):
        policy = dict(part.split(" ", 1) for part in chief.get(page)["Content-Security-Policy"].split("; "))
        assert policy["default-src"] == policy["frame-ancestors"] == policy["base-uri"] == "'none'"
        return policy.get("script-src"), policy.get("style-src")

    assert allowed("/admin/") == ("'self' 'unsafe-eval'", "'self' 'unsafe-inline'")
    assert allowed("/api/docs/") == ("'self'", "'self'")
    for page in ("/admin/authenticator/", "/admin/welcome/x/", "/receipts/x/", "/nowhere/"):
        assert allowed(page) == (None, "'self'"), page
    for page in ("/api/v1/assets/", "/admin/auth/user/list.csv"):
        assert allowed(page) == (None, None), page


@pytest.mark.parametrize(
    ("asked", "given"),
    [("/admin/auth/user/", "/admin/auth/user/"), ("/api/docs/", "/api/docs/"), ("//elsewhere.example/", "/admin/")],
)
def test_a_program_signs_in_with_a_plain_post_and_is_sent_on_only_within_the_portal(founder, asked, given):
    answer = founder.post("/admin/login/", {"username": "founder", "password": PASSWORD, "next": asked})
    assert (answer["Location"], founder.is_in) == (given, True)
