from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("dispatch", "0006_operator_failures"),
    ]

    operations = [
        migrations.AddField(
            model_name="channel",
            name="disabled_at",
            field=models.DateTimeField(help_text="When its endpoint answered 410 Gone.", null=True),
        ),
        migrations.AddField(
            model_name="channel",
            name="paused_until",
            field=models.DateTimeField(help_text="Its endpoint has asked for a wait, or is overloaded.", null=True),
        ),
    ]
