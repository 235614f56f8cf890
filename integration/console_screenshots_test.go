package integration_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/obligations"
)

// writeHistory gives a state_dir that has not been used a journal, whose times are the records' own.
func writeHistory(tb testing.TB, stateDir string, records func(yield func(obligations.Record) bool)) {
	tb.Helper()
	series := journalfile.Series{StateDir: stateDir}
	check := func(err error) {
		if err != nil {
			tb.Fatal(err)
		}
	}
	check(os.MkdirAll(series.Dir(), 0o700))
	key, err := journalfile.CreateKey(journalfile.KeyPath(stateDir))
	check(err)
	chain, first := journalfile.NewChain(key), uint64(1)
	var segment []byte
	for r := range records {
		object, err := r.MarshalJSON()
		check(err)
		// The envelope has the time.
		before, after, _ := bytes.Cut(object[1:len(object)-1], []byte(`,"time":`))
		line := chain.Seal(nil, journalfile.Statement, r.Time, slices.Concat([]byte(","), before, after[len(journalfile.TimeLayout)+2:]))
		if len(segment) >= 64<<20 {
			check(os.WriteFile(series.Path(first), segment, 0o600))
			segment, first = segment[:0], chain.Seq+1
		}
		chain.Advance(line)
		segment = append(segment, line...)
	}
	check(os.WriteFile(series.Path(first), segment, 0o600))
}

// exampleRecords are the shop's real answers, repeated over two days.
func exampleRecords(t *testing.T) (history []obligations.Record) {
	d := deploy(t, setup{Mapping: observedHelpdesk + "audit: {record: all}"})
	random := rand.New(rand.NewPCG(1, 2))
	for _, use := range []struct {
		role, settings, sql string
		times, hours        int
	}{
		{"storefront", forOrders + " application_name=checkout", "SELECT name, card_number FROM customers WHERE email = 'a'", 212, 48},
		{"helpdesk", "application_name=tickets", "SELECT * FROM customers WHERE id = 1", 96, 20},
		{"newsletter", "application_name=mailer", "SELECT c.email, c.birth_date FROM customers c WHERE c.marketing_opt_in", 48, 48},
		{"storefront", forOrders + " application_name=psql", "COPY invoices TO STDOUT", 23, 2},
		{"storefront", "application_name=reports", "SELECT customer_id, count(*) FROM orders GROUP BY customer_id", 9, 40},
		{"storefront", forPayment, recordedRead, 1400, 48},
		{"storefront", forOrders, "SELECT name, address FROM customers JOIN orders o ON o.customer_id = customers.id", 3100, 48},
		{"newsletter", "", "SELECT name, email FROM mailing_list", 14, 48},
	} {
		_, _ = tryQuery(t, d.Proxy.connect(t, use.role, use.settings), use.sql) // the journal has the answer
		records := d.journal(t)
		for r := records[len(records)-1]; use.times > 0; use.times-- {
			r.Reference, r.Time = obligations.NewReference(), time.Now().Add(-time.Duration(random.Float64()*float64(use.hours)*float64(time.Hour)))
			history = append(history, r)
		}
	}
	slices.SortFunc(history, func(a, b obligations.Record) int { return a.Time.Compare(b.Time) })
	return history
}

// TestConsoleScreenshots makes console.png for the docs, and each page in light, in dark and narrow.
func TestConsoleScreenshots(t *testing.T) {
	dir := os.Getenv("PGEPAL_SCREENSHOTS")
	if dir == "" {
		dir = t.TempDir()
	}
	t.Parallel()
	b := openChromium(t)
	d := prepare(t, setup{Mapping: withConsole + observedHelpdesk + "audit: {record: all}"})
	writeHistory(t, filepath.Join(d.Dir, "state"), slices.Values(exampleRecords(t)))
	d.start(t)
	groups := d.listedDenials(t, "sort=count").Groups
	d.withToken(t, "POST /api/groups/"+groups[2].ID+"/review", "status=expected&note=Birthday+mails.+Fixed+in+the+next+release.", 200)
	d.withToken(t, "POST /api/groups/"+groups[3].ID+"/review", "status=incident&note=Nobody+should+export+invoices+by+hand.", 200)
	shoot := func(name string, shot chromedp.Action[[]byte]) {
		image, err := chromedp.Run(b.ctx, shot)
		must(t, err)
		writeFile(t, filepath.Join(dir, name+".png"), string(image))
	}
	b.do(chromedp.EmulateViewport(1200, 800))
	b.visit(d.consoleURL("/?sort=count&token=" + consoleToken))
	b.shows("388 denials in 5 groups")
	shoot("console", chromedp.CaptureScreenshot())
	if os.Getenv("PGEPAL_SCREENSHOTS") == "" {
		return
	}

	query(t, d.Proxy.connect(t, "storefront", forOrders), signUp(100)+signUp(101)+signUp(102))
	d.wantCommand(t, "obligations hold --subject 100 --reason audit", 0)
	everyWay := func(name string) {
		for _, way := range []struct {
			name, scheme string
			width        int64
		}{{"narrow", "light", 390}, {"dark", "dark", 1280}, {"light", "light", 1280}} {
			b.prefer(way.scheme)
			b.do(chromedp.EmulateViewport(way.width, 640))
			b.want(pageFaults, "[]")
			shoot(name+"-"+way.name, chromedp.FullScreenshot(100))
		}
	}
	for name, page := range map[string]string{
		"denials": "/", "no-denials": "/?reference=AAAAAAAA", "denial": "/denials/" + groups[0].Reference, "incident": "/denials/" + groups[3].Reference,
		"observed": "/denials/" + groups[1].Reference, "matrix": "/matrix", "columns": "/matrix?data_category=account&rows=columns",
		"duties": "/duties", "integrity": "/integrity", "error": "/?since=yesterday",
	} {
		b.visit(d.consoleURL(page))
		everyWay(name)
	}
	b.visit(d.consoleURL("/try"))
	b.follow(fillIn("role", "newsletter"), fillIn("sql", "SELECT email FROM mailing_list;\nSELECT address FROM customers WHERE id = 1"), clickOn("main button"))
	everyWay("try")
	d.withToken(t, "PUT /api/subjects/1/preferences?source=sign-up", `{purposes: [service, newsletter], obligations: [{do: delete, within: 1 year}]}`, 200)
	d.withToken(t, "DELETE /api/subjects/1/preferences?purpose=newsletter", "", 200)
	b.visit(d.consoleURL("/people"))
	b.follow(fillIn("subject", "1"), clickOn("main button"))
	everyWay("person")
	b.follow(clickOn("footer button"))
	everyWay("sign-in")

	d = archiveWithConsole(t)
	d.withToken(t, "POST /api/facts", "kind=register_project&project=cohorts&until=2030-01-01", 200)
	b.visit(d.consoleURL("/facts?token=" + consoleToken))
	b.follow(fillIn("id", "licence"), fillIn("user", "uni_ada"), clickOn("main button"))
	everyWay("facts")
	b.visit(d.consoleURL("/matrix"))
	everyWay("archive")
}
