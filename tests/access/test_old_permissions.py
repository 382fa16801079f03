from importlib import import_module

from django.apps import apps
from django.contrib.auth.models import Group, Permission
from django.contrib.contenttypes.models import ContentType


def test_an_upgrade_removes_the_permissions_of_the_bookmarks_that_are_gone_and_no_other(db):
    before, group = set(Permission.objects.all()), Group.objects.create(name="Own")
    for app in ("baselines", "reports"):
        kind = ContentType.objects.create(app_label=app, model="bookmark")
        group.permissions.add(Permission.objects.create(content_type=kind, codename="view_bookmark"))
    import_module("flexledger.access.migrations.0002_forget_old_bookmarks").forget(apps, None)
    assert (set(Permission.objects.all()), group.permissions.count()) == (before, 0)
    assert [kind.app_label for kind in ContentType.objects.filter(model="bookmark")] == ["eventlog"]
