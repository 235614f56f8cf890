package main

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgepal/pgepal/examples/shop"
	"github.com/pgepal/pgepal/internal/pgtest"
)

// ownTempDir keeps the test's demo apart from any other, and requires that it leaves nothing there.
func ownTempDir(t *testing.T) {
	t.Helper()
	// Not t.TempDir: that is too long for a socket on macOS, and out of the server's reach when we are root.
	dir, err := os.MkdirTemp("/tmp", "demo test ")
	if err != nil {
		t.Fatal(err)
	}
	if err := os.Chmod(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	t.TempDir() // fixes where later ones go, before TMPDIR changes
	t.Setenv("TMPDIR", dir)
	t.Cleanup(func() {
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("the demo left %v", left)
		}
		_ = os.RemoveAll(dir)
	})
}

// startDemo returns the demo, and what it printed until it was up.
func startDemo(t *testing.T) (*exec.Cmd, string) {
	t.Helper()
	demo := exec.CommandContext(t.Context(), "pgepal", "demo", "--listen", "127.0.0.1:0")
	demo.Dir, demo.Stderr = t.TempDir(), os.Stderr
	stdout, err := demo.StdoutPipe()
	if err = errors.Join(err, demo.Start()); err != nil {
		t.Fatal(err)
	}
	var output string
	for lines := bufio.NewScanner(stdout); !strings.Contains(output, "Ctrl-C"); output += lines.Text() + "\n" {
		if !lines.Scan() {
			t.Fatalf("the demo ended: %v\n%s", demo.Wait(), output)
		}
	}
	return demo, output
}

func stopDemo(t *testing.T, demo *exec.Cmd, signal syscall.Signal) {
	t.Helper()
	if err := errors.Join(demo.Process.Signal(signal), demo.Wait()); err != nil {
		t.Errorf("after %v: %v", signal, err)
	}
}

// follow returns the page that a browser would end on.
func follow(t *testing.T, link string) string {
	t.Helper()
	jar, _ := cookiejar.New(nil) // it has no options to be wrong
	response, err := (&http.Client{Jar: jar}).Get(link)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func TestDemoShowsItsTourEvenIfItsPortIsTaken(t *testing.T) {
	ownTempDir(t)
	if taken, err := net.Listen("tcp", "127.0.0.1:6543"); err == nil { // or else it is taken already
		defer taken.Close()
	}
	stdout, stderr, status := shell(t, t.TempDir(), "PGOPTIONS='-c epal.purpose=profiling' PGSSLMODE=require pgepal demo --once")
	if status != 0 || stderr != "" {
		t.Errorf("status %d: %s", status, stderr)
	}
	wantAll(t, stdout, "4000-0000-0000-0001", "ERROR:  pgepal: denied (rule)", "DETAIL:  Rule cards-are-for-billing",
		"SET epal.purpose = 'payment'.", "deny (rule)", "WHERE name = $1",
		"ORDER BY name;\nAda\nDev\n", "pending        delete     public.customers id=100 (retention, rule sales-signs-up-customers)")
}

func TestDemoRefusesAChosenPortThatIsTaken(t *testing.T) {
	ownTempDir(t)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	if _, stderr, status := shell(t, ".", "pgepal demo --once --listen "+taken.Addr().String()); status != 1 || !strings.Contains(stderr, taken.Addr().String()) {
		t.Errorf("status %d: %s", status, stderr)
	}
}

func TestDemosCommandsAndLinkWorkAsPrinted(t *testing.T) {
	ownTempDir(t)
	demo, output := startDemo(t)
	defer stopDemo(t, demo, syscall.SIGINT)
	wantAll(t, follow(t, regexp.MustCompile(`http://127\S+`).FindString(output)), "17 denials in 7 groups", "<mark>card_number</mark>")
	pgtest.Need(t, !strings.Contains(output, "psql is not installed"), "psql")
	commands := regexp.MustCompile(`(?m)^  .* -c .*`).FindAllString(output, -1)
	if len(commands) != 3 {
		t.Fatalf("found the commands %q in:\n%s", commands, output)
	}
	for i, want := range []string{"4000-0000-0000-0005", "denied (rule)", "with psql"} {
		stdout, stderr, _ := shell(t, t.TempDir(), commands[i])
		wantAll(t, stdout+stderr, want)
	}
}

func TestRunningDemoAnswersOnlyWhereNoMappingIsInUse(t *testing.T) {
	ownTempDir(t)
	folder := func(command string) string {
		dir := t.TempDir()
		if err := os.CopyFS(dir, shop.Files); err != nil {
			t.Fatal(err)
		}
		if _, stderr, status := shell(t, dir, command); status != 0 {
			t.Fatal(stderr)
		}
		return dir
	}
	empty, example, served := t.TempDir(), folder("true"), folder("mkdir state")
	own := folder("sed s/shop-policy/own/ policy.xml >own.xml && mv own.xml policy.xml")

	demo, _ := startDemo(t)
	for _, dir := range []string{empty, example} {
		stdout, stderr, _ := shell(t, dir, "pgepal audit list --denied")
		wantAll(t, stdout, "cards-are-for-billing")
		wantAll(t, stderr, "using the running demo's mapping")
	}
	for dir, args := range map[string]string{served: "", own: "", example: " -c deploymap.yaml"} {
		_, stderr, _ := shell(t, dir, "pgepal audit list"+args)
		wantAll(t, stderr, "has no records yet")
	}
	_, stderr, _ := shell(t, empty, "pgepal serve")
	wantAll(t, stderr, "there is no deploymap.yaml")

	stopDemo(t, demo, syscall.SIGTERM)
	_, stderr, _ = shell(t, empty, "pgepal audit list")
	wantAll(t, stderr, "there is no deploymap.yaml")
}

func TestKilledDemoIsForgottenAndReplaced(t *testing.T) {
	ownTempDir(t)
	demo, _ := startDemo(t)
	if err := demo.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	_ = demo.Wait()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if folders, _ := filepath.Glob(filepath.Join(os.TempDir(), "pgepal-[0-9]*")); len(folders) == 0 {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("the demo left %v", folders)
		}
	}
	_, stderr, _ := shell(t, t.TempDir(), "pgepal audit list")
	wantAll(t, stderr, "there is no deploymap.yaml")

	demo, _ = startDemo(t)
	defer stopDemo(t, demo, syscall.SIGHUP)
	stdout, _, _ := shell(t, t.TempDir(), "pgepal audit list --denied")
	wantAll(t, stdout, "cards-are-for-billing")
}
