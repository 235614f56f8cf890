package integration_test

import (
	"fmt"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

const (
	hostileName = `</textarea><img src=x id=injected onerror=alert(1)>{{.}}`
	// pageFaults lists what is wrong with any page: markup from a client, a control without a name, a page wider than its window.
	pageFaults = `"[" + [...document.querySelectorAll("#injected, main script, [style], [onerror]"),
		...[...document.querySelectorAll("input:not([type=hidden]), select, textarea")].filter(e => !e.labels.length && !e.ariaLabel),
		...[document.documentElement].filter(e => e.scrollWidth > innerWidth || document.querySelectorAll("h1").length != 1)
	].map(e => location.pathname + " " + e.outerHTML.slice(0, 80)) + "]"`
)

func TestTheConsoleInABrowser(t *testing.T) {
	t.Parallel()
	b := openChromium(t)
	d := deploy(t, setup{SQL: fmt.Sprintf("ALTER TABLE orders ADD %q text", hostileName), Mapping: withConsole})
	app := d.Proxy.connect(t, "storefront", forOrders, "application_name='<script id=injected>alert(1)</script>\"'")
	query(t, app, signUp(100))
	hostileSQL := fmt.Sprintf(`SELECT card_number AS %q, 1 AS "%s" FROM customers WHERE name = 'Zora'`, hostileName, "\u202egnp.exe\x1b[2J")
	reference := deniedReference(t, app, hostileSQL)
	deniedReference(t, d.Proxy.connect(t, "newsletter"), fmt.Sprintf("SELECT %q FROM orders", hostileName))
	d.listedDenials(t, "")

	// A page that is asked for without a session is reached after signing in.
	b.visit(d.consoleURL("/?since=1h"))
	b.want(pageFaults, "[]")
	b.follow(fillIn("token", consoleToken), clickOn("button"))
	b.want("location.search + '|' + document.cookie + '|'", "?since=1h||")
	b.shows("2 denials in 2 groups", hostileName, "<script id=injected>", `\u202egnp.exe\x1b[2J`)
	b.want("document.querySelector('.chart .enforced[height]').getBoundingClientRect().height > 0", "true")

	b.follow(fillIn("login", "storefront"), clickOn(".filters button"))
	b.want("location.search + '|'", "?since=1h&login=storefront|")
	b.shows("1 denial in 1 group")

	// The keyboard alone opens a row, and finds a reference.
	b.follow(chromedp.KeyEvent("j" + kb.Enter))
	b.want("location.pathname", reference)
	b.visit(d.consoleURL("/matrix"))
	b.follow(chromedp.KeyEvent("/" + kb.Backspace + reference + kb.Enter)) // chromedp types a key even if its event was prevented
	b.want("[...document.querySelectorAll('.sql mark')].map(e => e.textContent) + '|'", "card_number|")
	b.shows("payment-card", cardRule, "SET epal.purpose = 'payment';", "name = $")
	b.do(clickOn(".copyable button"), chromedp.WaitReady(`//button[text()="Copied" or text()="Selected"]`))

	b.follow(fillIn("note", hostileName), clickOn("button[value=incident]"))
	b.want("document.querySelector('.reviews').innerText", "incident", hostileName)

	b.visit(d.consoleURL("/try"))
	b.follow(fillIn("sql", hostileSQL), fillIn("purpose", "order-processing"), clickOn("main button"))
	b.want("document.querySelector('textarea').value + location.search + '|'", hostileSQL+"|")
	b.shows("denied: rule", cardRule)
	b.want(pageFaults, "[]")

	b.do(chromedp.EmulateViewport(360, 700))
	for _, page := range []string{"/", "/?login=" + hostileName, "/denials/" + reference, "/denials/x" + hostileName, "/matrix?rows=columns", "/duties?show=scheduled", "/integrity", "/people", "/facts"} {
		b.visit(d.consoleURL(page))
		b.want(pageFaults, "[]")
	}
	for scheme, background := range map[string]string{"dark": "rgb(16, 19, 25)", "light": "rgb(245, 246, 248)"} {
		b.prefer(scheme)
		b.want("getComputedStyle(document.body).backgroundColor", background)
	}

	_, err := chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	must(t, err)
	b.visit(d.consoleURL("/denials/" + reference))
	b.follow(clickOn("button[value=expected]"))
	b.follow(clickOn("footer button"))
	b.want("document.title", "Sign in")
	if got := d.listedDenials(t, "status=expected").Total; got != 1 {
		t.Errorf("without scripts, %d groups were marked", got)
	}
}
