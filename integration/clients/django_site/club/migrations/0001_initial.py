from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True
    operations = [
        migrations.CreateModel(
            "Member",
            [
                ("id", models.BigAutoField(primary_key=True)),
                ("name", models.CharField(max_length=100)),
                ("email", models.EmailField(unique=True)),
            ],
        ),
        migrations.CreateModel(
            "Visit",
            [
                ("id", models.BigAutoField(primary_key=True)),
                ("member", models.ForeignKey("club.Member", models.CASCADE, related_name="visits")),
                ("at", models.DateTimeField()),
                ("minutes", models.PositiveIntegerField()),
            ],
        ),
        migrations.CreateModel(
            "Card",
            [("id", models.BigAutoField(primary_key=True)), ("number", models.CharField(max_length=19))],
        ),
    ]
