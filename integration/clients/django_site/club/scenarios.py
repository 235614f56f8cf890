import datetime

from django.contrib.auth import authenticate
from django.contrib.auth.models import User
from django.contrib.sessions.backends.db import SessionStore
from django.db import IntegrityError, ProgrammingError, transaction
from django.db.models import Count, Exists, F, OuterRef, Sum, Window
from django.db.models.functions import Rank, TruncDate

from club.models import Card, Member, Visit

NEW_YEAR = datetime.datetime(2026, 1, 1, 23, 30, tzinfo=datetime.timezone.utc)


def work():
    User.objects.create_user("ada", "ada@example.com", "secret")
    user = authenticate(username="ada", password="secret")
    print(user, user.has_perm("club.view_member"))
    session = SessionStore()
    session["member"] = 1
    session.create()
    print(SessionStore(session.session_key)["member"])

    members = Member.objects.bulk_create(
        Member(name=name, email=f"{name}@example.com", preferences={"size": size})
        for size, name in enumerate(["Ada", "Ben", "Cleo"], 38)
    )
    Visit.objects.bulk_create(Visit(member=members[n % 2], at=NEW_YEAR, minutes=10 * n) for n in range(5))
    print(Member.objects.get_or_create(email="dev@example.com", defaults={"name": "Dev"})[1])
    with transaction.atomic():
        ben = Member.objects.select_for_update().get(name__iexact="ben")
        ben.name = "Benno"
        ben.save()
        try:
            with transaction.atomic():
                Member.objects.create(name="Twin", email=ben.email)
        except IntegrityError as error:
            print(error.__cause__.pgcode)
        print(Visit.objects.filter(member__name="Ada").update(minutes=F("minutes") + 1))
    Member.objects.bulk_update(members[:1], ["name", "preferences"])

    by_id = Member.objects.order_by("id")
    print([(m.name, m.n, m.total) for m in by_id.annotate(n=Count("visits"), total=Sum("visits__minutes"))])
    print([m.name for m in by_id.filter(~Exists(Visit.objects.filter(member=OuterRef("pk"))), preferences__size__gte=39)])
    print([len(m.visits.all()) for m in by_id.prefetch_related("visits")])
    visits = Visit.objects.select_related("member").annotate(day=TruncDate("at"), rank=Window(Rank(), order_by=F("minutes").desc()))
    print([(v.member.name, v.day, v.rank) for v in visits.order_by("id")[1:3]])
    print([m.email for m in by_id.iterator(chunk_size=2)])
    print(ben.delete(), Member.objects.count())


def denial():
    Card.objects.create(number="4000-0000-0000-0001")
    try:
        with transaction.atomic():
            Member.objects.create(name="Eun", email="eun@example.com")
            Card.objects.first()
    except ProgrammingError as error:
        print(error.__cause__.pgcode, error.__cause__.diag.message_primary)
    print(Member.objects.count())
