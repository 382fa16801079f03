"""Staff accounts and roles. They are not market state, so they are the only records that the admin edits directly."""

import json
from typing import Any

from django.conf import settings
from django.contrib import admin
from django.contrib.admin.models import LogEntry
from django.contrib.auth import admin as auth
from django.contrib.auth.models import Group, User
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import Count, Exists, Model, OuterRef, QuerySet
from django.forms import ModelMultipleChoiceField
from django.http import HttpRequest
from django.shortcuts import redirect
from django.utils import timezone
from django_otp.plugins.otp_totp.models import TOTPDevice
from unfold import forms, widgets
from unfold.admin import ModelAdmin

from flexledger.access import credentials, emails, history, lock_out, operations
from flexledger.access.roles import ROLES
from flexledger.console.base.export import Exportable
from flexledger.console.base.parts import Section, badge, computed, instant, unsorted
from flexledger.console.settings.staff_access import AccessPages
from flexledger.core.calendar import london_text

admin.site.unregister([User, Group])


class _Edited(Exportable, ModelAdmin):
    list_before_template = "flexledger/buttons.html"
    change_form_outer_after_template = "flexledger/sections.html"

    def render_change_form(self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        if record := context["original"]:
            context["sections"] = [_history(record)]
        return super().render_change_form(request, context, *args, **kwargs)


def _history(record: Model) -> Section:
    rows = [[london_text(line.at), line.who, line.what] for line in history.of(record)]
    return Section("History", ["When", "Who", "What"], rows, left=3)


def _purpose(group: Group) -> str:
    return ROLES[group.name].purpose if group.name in ROLES else "The operator's own group."


def _roles(user: User) -> str:
    return ", ".join(["Superuser"] * user.is_superuser + sorted(group.name for group in user.groups.all())) or "None"


class _RolesField(ModelMultipleChoiceField):
    def label_from_instance(self, group: Group) -> str:
        return f"{group.name}: {_purpose(group)}"


@admin.register(User)
class UserAdmin(AccessPages, auth.UserAdmin, _Edited):
    change_form_outer_before_template = "flexledger/buttons.html"
    form = forms.UserChangeForm
    change_password_form = forms.AdminPasswordChangeForm

    list_display = ["username", "name", "email", "roles", "standing", "authenticator", "last_seen"]
    readonly_fields = ["standing", "authenticator", "failures"]
    list_filter = ["groups", "is_active"]
    search_help_text = "Name or email"
    filter_horizontal = ["user_permissions"]

    last_seen = instant("last_login", "Last signed in")
    name = computed("Name", User.get_full_name, order_by="last_name")
    roles = computed("Roles", _roles)
    failures = computed("Recent wrong passwords and codes", lock_out.recent_failures)
    authenticator = computed("Authenticator", lambda user: "Yes" if user.is_enrolled else "No")

    @admin.display(description="Account", ordering="is_active")
    def standing(self, user: User) -> str:
        if not (user.is_active and user.is_staff):
            return badge("Closed")
        if (own := getattr(user, "company_account", None)) and own.issuer == settings.OIDC_ISSUER:
            return badge("Company account", "good")
        if user.has_usable_password():
            return badge("Active", "good")
        link = getattr(user, "access_link", None)
        return (
            badge("Link unused", "info") if link and link.expires_at > timezone.now() else badge("Needs a link", "bad")
        )

    def get_queryset(self, request: HttpRequest) -> QuerySet[User]:
        is_enrolled = Exists(TOTPDevice.objects.filter(user=OuterRef("pk"), confirmed=True))
        users: QuerySet[User] = super().get_queryset(request).select_related("access_link", "company_account")
        return users.prefetch_related("groups").annotate(is_enrolled=is_enrolled)

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        """People are invited, so that nobody else chooses their password."""
        if not self.has_add_permission(request):
            raise PermissionDenied
        return redirect("admin:auth_user_invite")

    def user_change_password(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        if settings.PRODUCTION:
            raise PermissionDenied
        return super().user_change_password(request, *args, **kwargs)

    def get_fieldsets(self, request: HttpRequest, obj: User | None = None) -> Any:
        may_change = self.has_change_permission(request, obj)
        person = ["username", "first_name", "last_name", "email", "is_active"]
        usual: list[Any] = [(None, {"fields": [*person, "groups" if may_change else "roles"]})]
        usual += [("Signing in", {"fields": ["standing", "authenticator", "failures"]})]
        beyond = ("Beyond the roles", {"fields": ["is_staff", "is_superuser", "user_permissions"]})
        return [*usual, beyond] if _is_superuser(request) else usual

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **options: Any) -> Any:
        if db_field.name == "is_active":
            options["help_text"] = (
                "Untick it to close the account. That ends its sessions and revokes its operator keys."
            )
        if db_field.name != "groups":
            return super().formfield_for_dbfield(db_field, request, **options)
        boxes = widgets.UnfoldAdminCheckboxSelectMultipleWidget
        return _RolesField(Group.objects.order_by("id"), label="Roles", required=False, widget=boxes)

    def has_change_permission(self, request: HttpRequest, obj: User | None = None) -> bool:
        """An administrator can neither widen their own roles nor take over a superuser's account."""
        is_barred = obj is not None and (obj.is_superuser or obj == request.user) and not _is_superuser(request)
        return super().has_change_permission(request, obj) and not is_barred

    def has_delete_permission(self, request: HttpRequest, obj: User | None = None) -> bool:
        """The log names staff by their number, so a leaver's account is made inactive instead."""
        return False

    def save_model(self, request: Any, obj: User, form: Any, change: bool) -> None:
        super().save_model(request, obj, form, change)
        # On reopening too, since the account may have been closed some other way.
        if {"is_active", "is_staff"} & set(form.changed_data):
            credentials.end_all(obj, by=request.user, now=timezone.now())
        if "email" in form.changed_data:
            operations.note_new_email(user=obj, old=form.initial["email"], by=request.user, now=timezone.now())

    def log_change(self, request: Any, obj: User, message: Any) -> LogEntry:
        entry: LogEntry = super().log_change(request, obj, message)
        if message:
            transaction.on_commit(lambda: emails.tell_overseers(obj, entry.get_change_message(), by=request.user))
        return entry

    def construct_change_message(self, request: HttpRequest, form: Any, formsets: Any, add: bool = False) -> Any:
        """Django says only that the roles changed. An auditor needs to know what they became."""
        message = super().construct_change_message(request, form, formsets, add)
        if "groups" not in form.changed_data:
            return message
        said = LogEntry(change_message=json.dumps(message)).get_change_message()
        return f"{said} The roles are now: {_roles(User.objects.get(pk=form.instance.pk))}."


def _is_superuser(request: HttpRequest) -> bool:
    return bool(getattr(request.user, "is_superuser", False))


@admin.register(Group)
class GroupAdmin(auth.GroupAdmin, _Edited):
    list_display = ["name", "purpose", "members"]
    ordering = ["id"]
    purpose = computed("What its members do", _purpose)
    members = unsorted("members", "Members", int)

    def get_queryset(self, request: HttpRequest) -> QuerySet[Group]:
        return super().get_queryset(request).annotate(members=Count("user"))

    def get_fields(self, request: HttpRequest, obj: Group | None = None) -> Any:
        return self.list_display if _is_role(obj) else super().get_fields(request, obj)

    def has_change_permission(self, request: HttpRequest, obj: Group | None = None) -> bool:
        """The next upgrade would put a role back as it was."""
        return super().has_change_permission(request, obj) and not _is_role(obj)

    def has_delete_permission(self, request: HttpRequest, obj: Group | None = None) -> bool:
        return super().has_delete_permission(request, obj) and not _is_role(obj)


def _is_role(group: Group | None) -> bool:
    return group is not None and group.name in ROLES
