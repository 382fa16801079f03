from django.apps import apps
from django.contrib.auth.models import User

from tests import market
from tests.commands import run
from tests.erasure.test_erasure import tables_with
from tests.gateway import Staff


def test_erasing_staff_takes_their_authenticator_link_login_attempts_and_the_details_in_their_history(db):
    leaver, colleague = (User.objects.create_user(name, is_active=False) for name in ("zyxwvut.leaver", "colleague"))
    for user in (leaver, colleague):
        rows = {
            "otp_totp.TOTPDevice": {"user": user},
            "access.Link": {"user": user, "digest": user.username, "expires_at": market.NOW},
            "access.CompanyAccount": {"user": user, "issuer": "https://login.example", "subject_digest": user.pk},
            "axes.AccessAttempt": {"username": user.username.upper(), "failures_since_start": 1},
            "access.Step": {
                "user": user,
                "taken_at": market.NOW,
                "text": "Reset",
                "detail": f"{user} lost zyxwvut.leaver's phone",
            },
        }
        for label, facts in rows.items():
            apps.get_model(label).objects.create(**facts)
    run("erase", "staff", leaver.pk, "--yes")
    assert tables_with("zyxwvut") == set()
    assert [apps.get_model(label).objects.count() for label in rows] == [1, 1, 1, 1, 2]
    assert "access_step" in tables_with("colleague lost")
    assert f"erased-{leaver.pk}" in Staff().read(leaver)
