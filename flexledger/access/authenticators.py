"""Each person's one TOTP device."""

from base64 import b32encode
from datetime import datetime

from django.contrib.auth.models import User
from django.db import transaction
from django_otp.oath import TOTP
from django_otp.plugins.otp_totp.models import TOTPDevice


def of(user: User) -> TOTPDevice | None:
    device: TOTPDevice | None = TOTPDevice.objects.filter(user=user, confirmed=True).first()
    return device


def proposed(user: User, key: str) -> TOTPDevice:
    """Not stored until a code has proved it."""
    return TOTPDevice(user=user, name="Authenticator", key=key)


def key_as_text(device: TOTPDevice) -> str:
    text = b32encode(device.bin_key).decode()
    return " ".join(text[start : start + 4] for start in range(0, len(text), 4))


def prove(device: TOTPDevice, code: str, *, now: datetime) -> bool:
    """For a proposed device, which `verify_token` would store even if the code were wrong. The code is then spent."""
    totp = TOTP(device.bin_key)
    totp.time = now.timestamp()
    if is_right := totp.verify(int(code), device.tolerance):
        device.last_t = totp.t()
    return bool(is_right)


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
