package integration_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pgepal/pgepal/internal/duties"
)

func wantSigned(t *testing.T, p webhookPost, key []byte) {
	t.Helper()
	mac := hmac.New(sha256.New, key)
	fmt.Fprintf(mac, "%s.%s.%s", p.header.Get("Webhook-Id"), p.header.Get("Webhook-Timestamp"), p.body)
	if got, want := p.header.Get("Webhook-Signature"), "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)); got != want {
		t.Errorf("the signature is %q, want %q", got, want)
	}
}

func TestNotifyPostsASignedWebhookAndRetriesItUnderOneKey(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, func(n int, _ *http.Request) int {
		return []int{http.StatusTemporaryRedirect, http.StatusNoContent}[min(n, 1)]
	})
	f := openShop(t, setup{}.obliging(t, "tell", r.entry(""), storingRule))
	query(t, f.app, "BEGIN;"+signUp(9)+"ROLLBACK")
	query(t, f.app, "INSERT INTO customers (id, name, email, birth_date) VALUES (10, 'Fay', 'fay@', '1990-01-01'), (11, 'Gil', 'gil@', '1990-01-01')")
	eventually(t, "it is delivered", func() bool { return len(f.list("--state done")) == 2 })
	r.want(t, "accessed insert 10,11", "accessed insert 10,11")

	first, second := r.received()[0], r.received()[1]
	if key := first.header.Get("Idempotency-Key"); key == "" || key != second.header.Get("Idempotency-Key") || string(first.body) != string(second.body) {
		t.Errorf("the retry differs:\n%s\n%s", first.body, second.body)
	}
	if first.Rule != storingRule || !slices.Equal(first.Purposes, []string{"order-processing"}) || !slices.Contains(first.Categories, "email") || strings.Contains(string(first.body), "fay@") {
		t.Errorf("got %s", first.body)
	}
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(strings.TrimSpace(f.obligations("secret", 0)), "whsec_"))
	must(t, err)
	wantSigned(t, second, key)
	if log := f.Log.String(); !strings.Contains(log, "status 307") || strings.Contains(log, "hush") {
		t.Error("the log lacks the failure, or has the URL's token")
	}
}

func TestNotifyTellsOfReadsDenialsUpdatesAndDeletes(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, nil)
	f := openShop(t, setup{}.obliging(t, "tell", r.entry("secret: ours"), "cards-are-for-billing", "billing-handles-cards"))
	_, err := tryQuery(t, f.app, "SELECT card_number FROM customers")
	wantDenial(t, err, "rule")
	f.obligations("run", 0)
	r.want(t, "accessed select")
	if p := r.received()[0]; p.Ruling != "deny" || !slices.Equal(p.Categories, []string{"payment-card"}) {
		t.Errorf("got %s", p.body)
	}
	wantSigned(t, r.received()[0], []byte("ours"))

	billing := f.Proxy.connect(t, "storefront", forPayment)
	query(t, billing, "BEGIN; SELECT name, card_number FROM customers; ROLLBACK") // what was read stays read
	query(t, billing, "UPDATE customers SET card_number = NULL WHERE id = 2")
	f.obligations("run", 0)
	r.want(t, "accessed select", "accessed select", "accessed update 2")
}

func TestNotifyCanBeLimitedToPurposesToSendingAndToAPeriod(t *testing.T) {
	t.Parallel()
	r, rule := newReceiver(t, nil), "sales-serves-orders"
	s := setup{Policy: strings.Replace(shopFile(t, "policy.xml"), `<action refid="delete"/>`, `<action refid="delete"/><action refid="disclose"/>`, 1)}
	f := openShop(t, s.obliging(t, "sent", r.entry("on: sent, purposes: [service]"), rule).
		obliging(t, "other-purpose", r.entry("purposes: [marketing]"), rule).
		obliging(t, "expired", r.entry("valid_until: 2001-01-01"), rule).
		obliging(t, "not-yet", r.entry("valid_from: 2999-01-01"), rule))
	query(t, f.app, "SELECT name FROM customers; UPDATE customers SET name = 'x'")
	_, err := f.app.PgConn().CopyTo(bounded(t), io.Discard, "COPY customers (name) TO STDOUT")
	must(t, err)
	f.obligations("run", 0)
	r.want(t, "sent copy_out")
}

func TestObligationBeforeTheAccessIsMetFirstOrTheAccessIsRefused(t *testing.T) {
	t.Parallel()
	var status atomic.Int32
	status.Store(http.StatusServiceUnavailable)
	r := newReceiver(t, func(int, *http.Request) int { return int(status.Load()) })
	f := openShop(t, setup{}.obliging(t, "ask", r.entry("when: before"), storingRule).obliging(t, "sealed", "{do: secure-log}", storingRule))
	_, err := tryQuery(t, f.app, signUp(10))
	wantDenial(t, err, "journal")
	f.wantCustomers("")
	status.Store(http.StatusOK)
	query(t, f.app, signUp(10))
	r.want(t, "accessed insert", "accessed insert")
	f.wantDuties("customers 10 pending")
}

func TestRecordDutiesAreListedUntilTheyAreAcknowledged(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Mapping: "obligations:\n  log-access: {do: record}\n  retention: {do: record, after_days: days}\n"})
	query(t, f.app, signUp(10))
	query(t, f.Proxy.connect(t, "storefront", forPayment), recordedRead)
	f.obligations("run", 0, "1 pending", "another system")
	f.obligations("list --json --obligation retention", 0, `"key":{"id":"10"}`, `"subject":"10"`, `"parameters":{"days":["1095"]}`)
	read := f.list("--obligation log-access")[0]
	f.wantCommand(t, "audit list --reference "+read.Reference, 0, "card_number")
	f.obligations(fmt.Sprintf("acknowledge %d 999", read.ID), 1, "there is no duty 999")
	f.wantDuties("customers 10 pending", "customers pending")
	for range 2 {
		f.obligations(fmt.Sprint("acknowledge ", read.ID), 0)
	}
	f.wantDuties("customers 10 pending")
	if lines := f.events(t, "duty"); len(lines) != 1 {
		t.Errorf("the journal has %q", lines)
	}
}

func TestReportedEventsFireTheDutiesOfTheirRows(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, nil)
	f := openShop(t, setup{}.obliging(t, "answer", r.entry("on: access-request"), storingRule).
		obliging(t, "warn", r.entry("on: data-lost, once: true"), storingRule).
		obliging(t, "erase", "{do: delete, on: data-lost, after: 7d}", storingRule))
	query(t, f.app, signUp(10)+signUp(11)+"INSERT INTO orders VALUES (20, 10, 1, '2020-01-01')")
	query(t, f.app, "UPDATE orders SET customer_id = 11 WHERE id = 20")
	f.obligations("report access-request", 2, "--subject")
	f.obligations("report data-lost", 2, "--all")
	f.obligations("report fire --all", 2, "access-request or data-lost")
	f.obligations("list --obligation answer", 0, "on access-request")
	f.obligations("report access-request --subject 10", 0, "1 duty was")
	f.obligations("report access-request --subject 10", 0, "1 duty was")
	f.obligations("report data-lost --subject 11 --table orders", 0, "2 duties were")
	f.obligations("report data-lost --table orders", 0, "1 duty was")
	f.obligations("run", 0)
	r.want(t, "access-request insert 10", "access-request insert 10", "data-lost insert 11")

	f.stop(t)
	query(t, f.dba, "UPDATE pgepal.duties SET due = now(), wake = now() WHERE due BETWEEN now() AND now() + interval '8 days'")
	f.obligations("run", 0, "1 done: delete public.orders (erase)")
	f.wantCustomers("10 11")
	if lines := f.events(t, "report"); len(lines) != 4 {
		t.Errorf("the journal has %q", lines)
	}
}

func TestRowIsErasedOnceItsReadingOrSendingIsReported(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, nil)
	f := openShop(t, setup{}.obliging(t, "erase", "{do: delete, on: sent, reported: true}", storingRule).
		obliging(t, "tell", r.entry("on: accessed, reported: true"), storingRule))
	query(t, f.app, signUp(10)+signUp(11)+signUp(12)+"INSERT INTO orders VALUES (20, 12, 1, '2020-01-01'), (21, 12, 1, '2020-01-01')")
	query(t, f.app, "SELECT name FROM customers")
	f.obligations("report sent --table customers", 2, "say whose data it was")
	f.obligations("report sent --table customers --key id=10 --key id=11", 2, "once for each column")
	f.obligations("report sent --table orders --key id=20", 1, "the key of public.orders is id, placed")
	f.obligations("report sent --table customers --key id=1", 0, "0 duties were")
	f.obligations("report sent --table customers --key id=10", 0, "1 duty was")
	f.obligations("report sent --table orders --key id=20 --key placed_on=2020-01-01", 0, "1 duty was")
	f.obligations("report accessed --subject 11", 0, "1 duty was")
	f.obligations("report accessed --subject 11", 0, "1 duty was")
	f.obligations("run", 0)
	f.wantCustomers("11 12")
	wantRows(t, f.dba, "SELECT id FROM orders WHERE customer_id = 12", "21")
	r.want(t, "reported-accessed insert 11", "reported-accessed insert 11")
	for flags, want := range map[string]string{
		"--table customers --key id=10": "report duty", "--key id=12": "", "--key id=20 --key placed_on=2020-01-01": "report duty", "--key default=11": "report report",
	} {
		var kinds []string
		for line := range strings.Lines(f.wantCommand(t, "audit list --json "+flags, 0)) {
			var record struct{ Kind string }
			must(t, json.Unmarshal([]byte(line), &record))
			kinds = append(kinds, record.Kind)
		}
		if got := strings.Join(kinds, " "); got != want {
			t.Errorf("%s lists %q, want %q", flags, got, want)
		}
	}
}

func TestDeletionOfARowFiresOnceWhoeverDeletesIt(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, nil)
	policy := strings.Replace(shopFile(t, "policy.xml"), `<action refid="store"/>`, `<action refid="store"/><action refid="delete"/>`, 1)
	policy = strings.Replace(policy, `<condition refid="older-than-13"/>`, "", 1)
	f := openShop(t, setup{Policy: policy}.obliging(t, "gone", r.entry("on: deleted"), storingRule))
	query(t, f.app, signUp(10)+signUp(11)+signUp(12)+"INSERT INTO orders VALUES (20, 1, 1, '2020-01-01')")
	query(t, f.app, "DELETE FROM customers WHERE id IN (3, 10)")
	query(t, f.dba, "DELETE FROM customers WHERE id IN (5, 11); UPDATE orders SET placed_on = '2026-06-01' WHERE id = 20")
	f.obligations("run", 0)
	r.want(t, "deleted delete 3", "deleted insert 10", "deleted insert 11")
	query(t, f.app, "TRUNCATE orders")
	f.timePasses()
	f.obligations("run", 0)
	r.want(t, "deleted delete 3", "deleted insert 10", "deleted insert 11", "deleted insert 12", "deleted insert 1", "deleted delete")
}

func TestPeriodicDutyRepeatsWithinItsValidityAndEndsWithItsRow(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, nil)
	f := openShop(t, setup{}.obliging(t, "remind", r.entry("every: 30d, valid_for: 70d"), storingRule).
		obliging(t, "note", "{do: log, at: 2999-01-01}", storingRule))
	query(t, f.app, signUp(10)+signUp(11))
	f.stop(t)
	const monthPasses = `UPDATE pgepal.duties SET created = created - interval '720h', due = due - interval '720h', wake = wake - interval '720h'`
	query(t, f.dba, monthPasses)
	f.obligations("run", 0)
	query(t, f.dba, "DELETE FROM customers WHERE id = 11")
	for range 2 {
		query(t, f.dba, monthPasses)
		f.obligations("run", 0)
	}
	r.want(t, "periodic insert 10,11", "periodic insert 10")
	f.wantDuties("customers 10 pending", "customers 10 pending")
	query(t, f.dba, "UPDATE pgepal.duties SET due = now(), wake = now() WHERE due > '2998-01-01'")
	f.obligations("run", 0, "1 done: log")
	if lines := f.events(t, "duty"); !strings.Contains(lines[len(lines)-1], `"obligation":"note"`) {
		t.Errorf("the journal has %q", lines)
	}
}

func TestLateDutyIsListedAndFiresOnViolationOnce(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, nil)
	f := openShop(t, setup{SQL: reviews}.obliging(t, "alarm", r.entry("on: violation"), storingRule))
	query(t, f.app, signUp(10)+signUp(11)+signUp(12))
	f.stop(t)
	query(t, f.dba, `INSERT INTO disputes VALUES (10), (11);
		UPDATE pgepal.duties SET created = '2001-01-01', wake = now(), due = now() - CASE key->>'id' WHEN '11' THEN interval '23h' ELSE '25h' END`)
	f.obligations("hold --subject 12", 0)
	for range 2 {
		f.obligations("run", 1, "2 failed", "1 held")
	}
	if late := f.list("--late"); len(late) != 1 || late[0].Key["id"] != "10" || late[0].State != duties.Failed {
		t.Errorf("got %+v", late)
	}
	f.obligations("list", 0, "failed, late")
	f.obligations("release --subject 12", 0)
	f.obligations("run", 1, "1 done")
	r.want(t, "violation 10")
	if p, lines := r.received()[0], f.events(t, "violation"); p.Late != "retention" || len(lines) != 1 {
		t.Errorf("got %s, and the journal has %q", p.body, lines)
	}
}

func TestRowCanBeDeletedBecauseADutyForItIsLate(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{}.obliging(t, "verify", "{do: record, max_delay: 1h}", storingRule).obliging(t, "give-up", "{do: delete, on: violation}", storingRule))
	query(t, f.app, signUp(10))
	query(t, f.app, signUp(11))
	f.obligations(fmt.Sprint("acknowledge ", f.list("--obligation verify")[0].ID), 0)
	f.obligations(fmt.Sprint("acknowledge ", f.list("--obligation retention")[0].ID), 1, "only do: record")
	query(t, f.dba, `UPDATE pgepal.duties SET created = created - interval '2h', due = due - interval '2h', wake = wake - interval '2h'`)
	eventually(t, "the row is deleted", func() bool { return len(f.list("--obligation give-up --state done")) == 1 })
	f.wantCustomers("10")
}

func TestWebhookOfAKilledProxyIsSentByAnotherUnderTheSameKey(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, func(n int, request *http.Request) int {
		if n == 0 {
			<-request.Context().Done()
		}
		return http.StatusOK
	})
	d := prepare(t, setup{}.obliging(t, "tell", r.entry(""), storingRule))
	victim, survivor := d.startBinary(t), d.secondProxy(t)
	query(t, d.Proxy.connect(t, "storefront", forOrders), signUp(10))
	eventually(t, "the first post has arrived", func() bool { return len(r.received()) == 1 })
	survivor.start(t)
	must(t, victim.Process.Kill())
	eventually(t, "the second proxy has journalled it", func() bool { return len(survivor.events(t, "duty")) == 1 })
	if posts := r.received(); len(posts) != 2 || posts[0].header.Get("Idempotency-Key") != posts[1].header.Get("Idempotency-Key") {
		t.Errorf("got %+v", posts)
	}
}
