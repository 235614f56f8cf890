package pgserver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// The folders of a workspace.
const (
	dataDir   = "data"
	socketDir = "socket"
	callerDir = "tmp"
)

// janitorScript waits for its input to close, which the kernel does however this process ends, even by SIGKILL.
// It then ends the program whose id it was last told, and removes the workspace. Unlike a signal handler it leaves
// the caller's own handling of signals alone, and unlike Pdeathsig it works on macOS.
const janitorScript = `
trap '' HUP INT TERM
pid=
while read -r line; do pid=$line; done
if [ -n "$pid" ] && kill -QUIT "$pid"; then
	tries=0
	while [ $tries -lt 50 ] && kill -0 "$pid"; do sleep 0.1; tries=$((tries + 1)); done
fi
rm -rf -- "$1"
`

// workspace is the temporary folder of one server, with the account and the janitor that go with it.
type workspace struct {
	dir       string
	account   *syscall.Credential // nil unless we are root, as whom PostgreSQL refuses to run
	janitor   *exec.Cmd
	toJanitor io.WriteCloser
}

// newWorkspace prefers TMPDIR, but that may be private to root or too long for a socket's path.
func newWorkspace(ctx context.Context) (*workspace, error) {
	account, err := unprivilegedAccount()
	if err != nil {
		return nil, err
	}
	var failures error
	for _, parent := range []string{os.TempDir(), "/tmp", "/var/tmp"} {
		w := &workspace{account: account}
		err := w.create(ctx, parent)
		if err == nil {
			return w, nil
		}
		failures = errors.Join(failures, fmt.Errorf("%s: %w", parent, err), w.remove())
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return nil, fmt.Errorf("no folder can hold a throwaway PostgreSQL; set TMPDIR to one that every user can reach:\n%w", failures)
}

func (w *workspace) create(ctx context.Context, parent string) error {
	parent, err := filepath.Abs(parent)
	if err != nil {
		return err
	}
	if w.dir, err = os.MkdirTemp(parent, "pgepal-"); err != nil {
		return err
	}
	if err := w.startJanitor(); err != nil {
		return err
	}
	const longestSocketPath = 103 // on macOS; Linux takes 107
	if len(w.path(socketDir, ".s.PGSQL.65535")) > longestSocketPath {
		return errors.New("the path is too long for a socket")
	}
	for _, name := range []string{dataDir, socketDir, callerDir} {
		if err := os.Mkdir(w.path(name), 0o700); err != nil {
			return err
		}
	}
	if w.account == nil {
		return nil
	}
	if err := errors.Join(w.handOver(w.path(dataDir)), w.handOver(w.path(socketDir)), os.Chmod(w.dir, 0o711)); err != nil {
		return err
	}
	return w.run(ctx, "/bin/sh", "-c", `cd "$1"`, "sh", w.path(dataDir))
}

func (w *workspace) startJanitor() error {
	cmd := exec.Command("/bin/sh", "-c", janitorScript, "pgepal-janitor", w.dir)
	cmd.Dir, cmd.Env = "/", []string{"PATH=/usr/bin:/bin:" + os.Getenv("PATH")}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // out of reach of signals to our process group
	pipe, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	w.janitor, w.toJanitor = cmd, pipe
	return nil
}

func (w *workspace) path(names ...string) string {
	return filepath.Join(w.dir, filepath.Join(names...))
}

// writeFile writes a file that only the server can read.
func (w *workspace) writeFile(name string, content []byte) error {
	if err := os.WriteFile(w.path(name), content, 0o600); err != nil {
		return err
	}
	return w.handOver(w.path(name))
}

func (w *workspace) handOver(path string) error {
	if w.account == nil {
		return nil
	}
	return os.Lchown(path, int(w.account.Uid), int(w.account.Gid))
}

// remove requires that no program of the workspace is running.
func (w *workspace) remove() error {
	if w.janitor != nil {
		// If the janitor fails, so will RemoveAll, which can say why.
		_ = w.toJanitor.Close()
		_ = w.janitor.Wait()
	}
	return os.RemoveAll(w.dir)
}

// unprivilegedAccount prefers nobody: the postgres account can read a real cluster's files.
func unprivilegedAccount() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	for _, name := range []string{"nobody", "daemon", "postgres"} {
		u, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.ParseUint(u.Uid, 10, 32)
		gid, gidErr := strconv.ParseUint(u.Gid, 10, 32)
		if uidErr == nil && gidErr == nil && uid != 0 {
			return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
		}
	}
	return nil, errors.New("PostgreSQL does not run as root, and there is no user nobody, daemon or postgres to run it as: add one, or run as another user")
}
