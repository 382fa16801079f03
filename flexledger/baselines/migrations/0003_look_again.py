from typing import Any

from django.db import migrations


def forget(apps: Any, schema_editor: object) -> None:
    """With no bookmarks, beat checks every recent day's baseline, and so brings it under the corrected rulings."""
    apps.get_model("baselines", "Bookmark").objects.all().delete()


class Migration(migrations.Migration):
    dependencies = [("baselines", "0002_calculated")]

    operations = [migrations.RunPython(forget, migrations.RunPython.noop)]
