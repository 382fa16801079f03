from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("background", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="KeptChunk",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("file_id", models.UUIDField(db_index=True)),
                ("deflated", models.BinaryField()),
                ("written_at", models.DateTimeField()),
            ],
            options={
                "abstract": False,
                "default_permissions": (),
            },
        ),
        migrations.CreateModel(
            name="KeptFile",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("ref", models.UUIDField(help_text="Also the `file_id` of its chunks.", unique=True)),
                ("account", models.CharField(db_index=True, help_text="Nobody else can use it.", max_length=100)),
                ("provider_id", models.IntegerField(null=True)),
                (
                    "upload_id",
                    models.BigIntegerField(help_text="The meter file that it was last handed in as.", null=True),
                ),
                ("name", models.CharField(max_length=255)),
                ("size", models.BigIntegerField()),
                ("expires_at", models.DateTimeField()),
            ],
            options={
                "default_permissions": (),
            },
        ),
    ]
