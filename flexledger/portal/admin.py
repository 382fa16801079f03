"""Staff accounts. They are not market state, so they are the only records that the admin edits directly."""

from django.contrib import admin
from django.contrib.auth import admin as auth
from django.contrib.auth.models import Group, User
from django.http import HttpRequest
from unfold import forms
from unfold.admin import ModelAdmin

admin.site.unregister([User, Group])


@admin.register(User)
class UserAdmin(auth.UserAdmin, ModelAdmin):
    form = forms.UserChangeForm
    add_form = forms.UserCreationForm
    change_password_form = forms.AdminPasswordChangeForm

    def has_delete_permission(self, request: HttpRequest, obj: User | None = None) -> bool:
        """The log names staff by their number, so a leaver's account is made inactive instead."""
        return False


@admin.register(Group)
class GroupAdmin(auth.GroupAdmin, ModelAdmin):
    pass
