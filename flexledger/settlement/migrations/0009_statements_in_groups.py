"""A stored job that issues one provider's statement becomes one for a list of providers."""

from typing import Any

from django.db import migrations


def as_lists(apps: Any, schema_editor: Any) -> None:
    for job in apps.get_model("eventlog", "Job").objects.filter(kind="close.issue-statement"):
        job.arguments["provider_ids"] = [job.arguments.pop("provider_id")]
        job.save(update_fields=["arguments"])


class Migration(migrations.Migration):
    dependencies = [("settlement", "0008_substitutes"), ("eventlog", "0001_initial")]
    operations = [migrations.RunPython(as_lists)]
