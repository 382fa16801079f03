from typing import Any

from django.db import migrations


def rename_namesakes(apps: Any, schema_editor: Any) -> None:
    """A group that the operator made keeps its members and its permissions, rather than becoming a role."""
    names = ["Control", "Market", "Settlement", "Auditor", "Administrator"]
    for group in apps.get_model("auth", "Group").objects.filter(name__in=names):
        group.name = f"{group.name} (group {group.pk})"
        group.save()


class Migration(migrations.Migration):
    dependencies = [("auth", "0012_alter_user_first_name_max_length")]
    operations = [migrations.RunPython(rename_namesakes, migrations.RunPython.noop)]
