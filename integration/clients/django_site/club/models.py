from django.db import models


class Member(models.Model):
    name = models.CharField(max_length=200, db_index=True)
    email = models.EmailField(unique=True)
    preferences = models.JSONField(default=dict)


class Visit(models.Model):
    member = models.ForeignKey(Member, models.CASCADE, related_name="visits")
    at = models.DateTimeField()
    minutes = models.PositiveIntegerField()


class Card(models.Model):
    number = models.CharField(max_length=19)
