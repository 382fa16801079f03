from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="UnsentEmail",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("to", models.TextField()),
                ("subject", models.TextField()),
                ("text", models.TextField()),
                ("is_urgent", models.BooleanField()),
                ("link_kind", models.CharField(default="", max_length=20)),
                (
                    "link_digest",
                    models.CharField(default="", help_text="Of the one-time link that ends its text.", max_length=64),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[("waiting", "Waiting"), ("failed", "Failed")], default="waiting", max_length=10
                    ),
                ),
                ("written_at", models.DateTimeField()),
                ("due_at", models.DateTimeField()),
                ("attempts", models.IntegerField(default=0)),
                ("problem", models.TextField(default="")),
                (
                    "outage_at",
                    models.DateTimeField(
                        db_index=True, help_text="When it last found the mail server down.", null=True
                    ),
                ),
            ],
            options={
                "indexes": [models.Index(fields=["state", "is_urgent", "due_at"], name="unsent_emails_by_turn")],
            },
        ),
    ]
