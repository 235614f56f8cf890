package integration_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/pgepal/pgepal/internal/pgtest"
)

// pageReader does what a page of the docs says, in one shell: it types each command of a console block and compares
// what it prints, and makes each edit of a diff block.
type pageReader struct {
	t      *testing.T
	dir    string
	input  io.Writer
	output *bufio.Reader
	// The page's ports are the usual ones, and the test's are whichever are free.
	toTest, toPage *strings.Replacer
}

func newPageReader(t *testing.T, env ...string) *pageReader {
	r := &pageReader{t: t, dir: t.TempDir()}
	var toTest, toPage []string
	for usual, own := range map[string]int{"5432": pgtest.Server(t).Port, "6543": unusedPort(t), "6544": unusedPort(t)} {
		for _, before := range []string{"127.0.0.1:", "PGPORT="} {
			toTest, toPage = append(toTest, before+usual, before+strconv.Itoa(own)), append(toPage, before+strconv.Itoa(own), before+usual)
		}
	}
	r.toTest, r.toPage = strings.NewReplacer(toTest...), strings.NewReplacer(toPage...)

	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	t.Cleanup(cancel)
	sh := exec.CommandContext(ctx, "sh")
	path := filepath.Dir(binary(t)) + ":" + filepath.Dir(program(t, "psql")) + ":" + os.Getenv("PATH")
	sh.Dir, sh.Env = r.dir, append([]string{"PATH=" + path, "HOME=" + r.dir, "LC_ALL=C", "PGCLIENTENCODING=UTF8"}, env...)
	sh.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // so that a proxy in the background ends with it
	sh.Cancel = func() error { return syscall.Kill(-sh.Process.Pid, syscall.SIGKILL) }
	r.input, r.output = surely(sh.StdinPipe()), bufio.NewReader(surely(sh.StdoutPipe()))
	background(t, sh)
	return r
}

// unusedPort is below those that the system hands out, so that no connection takes it before the page does.
func unusedPort(t *testing.T) int {
	for range 100 {
		port := 20000 + int(int32(os.Getpid()%500*20)+portsTried.Add(1))
		if listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err == nil {
			must(t, listener.Close())
			return port
		}
	}
	t.Fatal("no port is free")
	return 0
}

var portsTried atomic.Int32

var (
	pageBlock   = regexp.MustCompile("(?s)```(console|diff|yaml title=\\S+)\n(.*?)```")
	pageCommand = regexp.MustCompile(`(?m)^\$ ((?:.*\\\n)*.*)\n`)
	pageFailure = regexp.MustCompile(`(?m)^(ERROR|pgepal):`)
	// Times, references, a client's port, and the progress that init shows on a busy machine.
	pageVaries = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+)|\b[0-9A-HJKMNP-TV-Z]{8}\b|from 127\.0\.0\.1:\d+|(?m: +$|^(Reading|Sampling|Proposing) .*\n)`)
)

func (r *pageReader) follow(page string) {
	for _, block := range pageBlock.FindAllStringSubmatch(readFile(r.t, "../docs/"+page), -1) {
		switch kind, name, _ := strings.Cut(block[1], " title="); kind {
		case "diff":
			r.edit(block[2])
		case "yaml":
			writeFile(r.t, filepath.Join(r.dir, name), block[2])
		default:
			shown := pageCommand.Split(block[2], -1)[1:]
			for i, command := range pageCommand.FindAllStringSubmatch(block[2], -1) {
				r.expect(command[1], shown[i])
			}
		}
	}
}

// expect takes … for any text, and alone on its line for any lines.
// A command that looks at the log is repeated until the proxy has written it.
func (r *pageReader) expect(command, shown string) {
	pattern := regexp.QuoteMeta(pageVaries.ReplaceAllString(shown, ""))
	pattern = regexp.MustCompile(`(?m)^ *…\n`).ReplaceAllString(pattern, `(?:.*\n)*`)
	want := regexp.MustCompile(`^` + strings.ReplaceAll(pattern, "…", `.*`) + `\n*$`)
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		got, status := r.run(command)
		if want.MatchString(pageVaries.ReplaceAllString(got, "")) && (status == "0" || pageFailure.MatchString(shown)) {
			return
		}
		if !strings.HasPrefix(command, "grep") || !strings.HasSuffix(command, ".log") || time.Now().After(deadline) {
			log, _ := os.ReadFile(filepath.Join(r.dir, "serve.log"))
			r.t.Fatalf("$ %s\n%s\nended with status %s, and the page shows\n%s\n%s", command, got, status, shown, log)
		}
	}
}

func (r *pageReader) run(command string) (output, status string) {
	const end = "\x01"
	if mapping := filepath.Join(r.dir, "deploymap.yaml"); strings.HasPrefix(command, "pgepal serve") {
		writeFile(r.t, mapping, r.toTest.Replace(readFile(r.t, mapping)))
	}
	fmt.Fprintf(r.input, "{ %s\n} 2>&1 </dev/null; echo %s$?\n", r.toTest.Replace(command), end)
	output, err := r.output.ReadString(end[0])
	must(r.t, err)
	return r.toPage.Replace(strings.TrimSuffix(output, end)), strings.TrimSpace(surely(r.output.ReadString('\n')))
}

// edit takes "--- FILE" and then hunks with "@@" between.
func (r *pageReader) edit(diff string) {
	heading, hunks, _ := strings.Cut(diff, "\n")
	file := filepath.Join(r.dir, strings.TrimPrefix(heading, "--- "))
	text := readFile(r.t, file)
	for hunk := range strings.SplitSeq(hunks, "@@\n") {
		var before, after string
		for line := range strings.Lines(hunk) {
			if line[0] != '+' {
				before += regexp.QuoteMeta(line[1:])
			}
			if line[0] != '-' {
				after += line[1:]
			}
		}
		old := regexp.MustCompile("(?m)^" + before)
		if found := len(old.FindAllString(text, -1)); found != 1 {
			r.t.Fatalf("%s has this %d times:\n%s", file, found, hunk)
		}
		text = old.ReplaceAllLiteralString(text, after)
	}
	writeFile(r.t, file, text)
}
