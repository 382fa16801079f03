from typing import Any

from django.db import migrations


def forget(apps: Any, schema_editor: Any) -> None:
    """Django keeps a deleted model's content type. Its permissions, and any grants of them, go with it."""
    stale = {"app_label__in": ["baselines", "reports"], "model": "bookmark"}
    apps.get_model("contenttypes", "ContentType").objects.filter(**stale).delete()


class Migration(migrations.Migration):
    dependencies = [
        ("access", "0001_staff_access"),
        ("admin", "0003_logentry_add_action_flag_choices"),
        ("auth", "0012_alter_user_first_name_max_length"),
        ("baselines", "0004_one_bookmark"),
        ("contenttypes", "0002_remove_content_type_name"),
        ("reports", "0002_one_bookmark"),
    ]

    operations = [migrations.RunPython(forget, migrations.RunPython.noop)]
