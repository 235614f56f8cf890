package pgserver

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"
)

// process is a program that runs in a workspace. There is one at a time.
type process struct {
	cmd  *exec.Cmd
	log  string
	done chan struct{}
	err  error // set once done is closed
}

// spawn starts a program as the workspace's account, and tells the janitor of it.
func (w *workspace) spawn(program string, args ...string) (*process, error) {
	log, err := os.OpenFile(w.path("log"), os.O_WRONLY|os.O_CREATE|os.O_TRUNC|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()

	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = "/", log, log
	// The user's PGDATA and the like are meant for another server. On macOS the server needs LC_ALL to start.
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PG") }), "LC_ALL=C")
	// Its own process group keeps Ctrl-C from ending the server before its clients have finished.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: w.account}
	if err := cmd.Start(); err != nil {
		if w.account != nil {
			return nil, fmt.Errorf("as user %d, since PostgreSQL does not run as root: %w; set %s to programs that every user can run", w.account.Uid, err, binVariable)
		}
		return nil, err
	}

	_, _ = fmt.Fprintln(w.toJanitor, cmd.Process.Pid)
	p := &process{cmd: cmd, log: log.Name(), done: make(chan struct{})}
	go func() {
		p.err = cmd.Wait()
		_, _ = fmt.Fprintln(w.toJanitor) // the id may now be reused by a stranger
		close(p.done)
	}()
	return p, nil
}

// run runs a program to its end.
func (w *workspace) run(ctx context.Context, program string, args ...string) error {
	p, err := w.spawn(program, args...)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		p.end(syscall.SIGQUIT)
		return ctx.Err()
	case <-p.done:
	}
	if p.err != nil {
		return p.failure(p.err)
	}
	return nil
}

// end sends a signal and waits for the process to go, insisting if it lingers.
func (p *process) end(first syscall.Signal) {
	for _, signal := range []syscall.Signal{first, syscall.SIGQUIT, syscall.SIGKILL} {
		_ = p.cmd.Process.Signal(signal) // fails only if it has gone already
		select {
		case <-p.done:
			return
		case <-time.After(20 * time.Second):
		}
	}
	<-p.done
}

// failure adds the end of the program's output to an error, since the log is about to be removed.
func (p *process) failure(cause error) error {
	const shown = 2000
	output, _ := os.ReadFile(p.log)
	output = bytes.TrimSpace(output[max(0, len(output)-shown):])
	return fmt.Errorf("%s: %w\n%s", p.cmd.Path, cause, output)
}
