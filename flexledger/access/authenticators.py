"""Authenticator apps' keys and codes, and each member of staff's one TOTP device."""

import re
from base64 import b32encode
from datetime import datetime
from urllib.parse import quote

from django.conf import settings
from django.contrib.auth.models import User
from django.db import transaction
from django_otp.oath import TOTP
from django_otp.plugins.otp_totp.models import TOTPDevice

TOLERANCE = 1
"""The code before and the code after are taken too."""


def of(user: User) -> TOTPDevice | None:
    device: TOTPDevice | None = TOTPDevice.objects.filter(user=user, confirmed=True).first()
    return device


def proposed(user: User, key: str) -> TOTPDevice:
    """Not stored until a code has proved it."""
    return TOTPDevice(user=user, name="Authenticator", key=key)


def key_as_text(key: str) -> str:
    text = b32encode(bytes.fromhex(key)).decode()
    return " ".join(text[start : start + 4] for start in range(0, len(text), 4))


def address_for(key: str, account: str) -> str:
    """What the QR code holds."""
    issuer, name = quote(settings.OTP_TOTP_ISSUER), quote(account.replace(":", ""), safe="")
    return f"otpauth://totp/{issuer}:{name}?secret={key_as_text(key).replace(' ', '')}&issuer={issuer}"


def parse_code(text: str) -> str:
    if not re.fullmatch(r"[0-9]{6}", code := "".join(text.split())):
        raise ValueError("a code is six digits")
    return code


def step_of(key: str, code: str, *, after: int = -1, now: datetime) -> int | None:
    """Which half minute's code it is, if it is right and later than the one at `after`."""
    totp = TOTP(bytes.fromhex(key))
    totp.time = now.timestamp()
    return int(totp.t()) if totp.verify(int(code), TOLERANCE, after + 1) else None


def prove(device: TOTPDevice, code: str, *, now: datetime) -> bool:
    """For a proposed device, which `verify_token` would store even if the code were wrong. The code is then spent."""
    if (step := step_of(device.key, code, now=now)) is not None:
        device.last_t = step
    return step is not None


@transaction.atomic
def keep(device: TOTPDevice) -> None:
    """In place of any other. Sessions name the device that they passed, so the old one's sessions must pass again."""
    User.objects.select_for_update().get(pk=device.user_id)
    remove(device.user)
    device.save()


def remove(user: User) -> None:
    TOTPDevice.objects.filter(user=user).delete()


@transaction.atomic
def spend(device: TOTPDevice, code: str) -> bool:
    """Under the row's lock, so that two requests can neither share a code nor both slip past the growing wait."""
    held = TOTPDevice.objects.select_for_update().filter(pk=device.pk).first()
    return bool(held and held.verify_token(code))


def waits_until(device: TOTPDevice) -> datetime | None:
    """The wait after a wrong code is a second, and doubles with each."""
    is_allowed, why = device.verify_is_allowed()
    return None if is_allowed else why["locked_until"]
