package integration_test

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/pgepal/pgepal/internal/pgtest"
)

// tab is a page of a headless Chromium. A script's error or a breach of the content security policy fails the test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openChromium(t *testing.T) *tab {
	t.Helper()
	path, err := exec.LookPath("chromium")
	pgtest.Need(t, err == nil, "chromium on PATH")
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WSURLReadTimeout(patience))...)
	t.Cleanup(cancel)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := &tab{t, ctx}
	b.do(chromedp.EmulateViewport(1280, 800))

	var listening sync.WaitGroup
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for message, err := range messages {
			if err == nil && message.Source != "network" && (message.Type == "error" || message.Type == chromedp.ConsoleException) {
				t.Errorf("the browser says: %s", message.Text)
			}
		}
	})
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx) // the browser is ended below in any case
		closeTab()
		listening.Wait()
	})
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, steps...))
}

// follow does what leads to another page, and waits for that.
func (b *tab) follow(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.ctx, steps...)
	must(b.t, err)
}

func (b *tab) visit(address string) { b.t.Helper(); b.do(chromedp.Navigate(address)) }

// want asserts that an expression, as text, has each of the texts.
func (b *tab) want(expression string, texts ...string) {
	b.t.Helper()
	got, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	must(b.t, err)
	for _, text := range texts {
		if !strings.Contains(got, text) {
			b.t.Errorf("no %q in %.100s, which is:\n%.3000s", text, expression, got)
		}
	}
}

func (b *tab) shows(texts ...string) { b.t.Helper(); b.want("document.body.innerText", texts...) }

func (b *tab) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	must(b.t, err)
}

func clickOn(selector string) chromedp.Action[chromedp.Void] {
	return chromedp.Click(chromedp.CSS(selector))
}

// fillIn takes any text, which keys could not.
func fillIn(name, text string) chromedp.Action[chromedp.Void] {
	return chromedp.SetValue(chromedp.CSS("main [name="+name+"]"), text)
}
