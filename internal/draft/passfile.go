package draft

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// keepPassword gives a password that was left out of the mapping a file of its own, so that the draft works as it is.
// That is not in the draft's folder, which is made to be shared. It returns the function that writes the file, or nil.
func (u *upstream) keepPassword(dir string) (write func() error) {
	config, err := pgconn.ParseConfig(u.connect)
	if err != nil || dir == "" || !slices.Contains(u.leftOut, "password") || config.Password == os.Getenv("PGPASSWORD") ||
		strings.Contains(u.written, "passfile") || strings.ContainsAny(config.Password, "\r\n") || strings.Contains(dir, "${") {
		return nil
	}
	account := sha256.Sum256([]byte(u.written))
	u.passfile = filepath.Join(dir, fmt.Sprintf("%x.pgpass", account[:6]))
	inURL := "passfile=" + strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(u.passfile))
	switch {
	case !isURL.MatchString(u.written):
		u.written += " passfile='" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(u.passfile) + "'"
	case strings.Contains(u.written, "?"):
		u.written += "&" + inURL
	default:
		u.written += "?" + inURL
	}
	return func() error {
		err := os.MkdirAll(dir, 0o700)
		if err == nil {
			err = os.WriteFile(u.passfile, []byte("*:*:*:*:"+strings.NewReplacer(`\`, `\\`, ":", `\:`).Replace(config.Password)+"\n"), 0o600)
		}
		return err
	}
}
