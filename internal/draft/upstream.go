package draft

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// ErrUpstream is a connection string that cannot be used. It quotes no part of one, which might be the password.
var ErrUpstream = errors.New("--upstream is a connection string: postgres://USER@HOST:PORT/DATABASE, with any @ / ? # or % " +
	"in a name or password percent-encoded, or host=HOST dbname=DATABASE user=USER")

// upstream is a connection string in its two forms.
type upstream struct {
	connect string
	written string // holds no password
	// variables took the place of passwords in written; leftOut has the parameters that none could be found for.
	variables, leftOut []string
	passfile           string // has the password that was left out
}

var (
	variable  = regexp.MustCompile(`\$\{([A-Za-z_]\w*)\}`)
	isURL     = regexp.MustCompile(`^postgres(ql)?://`)
	urlParts  = regexp.MustCompile(`(?s)^(\w+://)(?:([^:@/?#]*)(:[^@/?#]*)?@)?([^@?]*)(?:\?(.*))?$`)
	parameter = regexp.MustCompile(`(?s)(\w+)\s*=\s*('(?:[^'\\]|\\.)*'|(?:[^\s\\]|\\.)*)\s*`)
	// Such a value means the same in a URL and among parameters, and the mapping inserts a variable as it is.
	needsNoEscape = regexp.MustCompile(`^[\w.~!*-]+$`)
	secretsName   = regexp.MustCompile(`(?i)pass|pw$|secret`)
)

func parseUpstream(text string) (*upstream, error) {
	u, text := &upstream{}, strings.TrimSpace(text)
	var unset error
	u.connect = variable.ReplaceAllStringFunc(text, func(reference string) string {
		value, set := os.LookupEnv(strings.Trim(reference, "${}"))
		if !set {
			unset = fmt.Errorf("upstream needs the environment variable %s, which is not set", strings.Trim(reference, "${}"))
		}
		return value
	})
	if unset != nil {
		return nil, unset
	}
	parts := urlParts.FindStringSubmatch(text)
	if _, err := pgconn.ParseConfig(u.connect); err != nil || text == "" || isURL.MatchString(text) && (parts == nil || splitPassword(parts)) {
		return nil, ErrUpstream
	}
	if !isURL.MatchString(text) && variable.FindString(text) != text && strings.TrimSpace(parameter.ReplaceAllString(text, "")) != "" {
		return nil, ErrUpstream
	}
	if isURL.MatchString(text) {
		u.written = u.hideInURL(parts)
		return u, nil
	}
	u.written = strings.TrimSpace(parameter.ReplaceAllStringFunc(text, func(pair string) string {
		match := parameter.FindStringSubmatch(pair)
		if !isSecret(match[1]) {
			return pair
		}
		if reference := u.hide(match[1], strings.Trim(match[2], "'")); reference != "" {
			return match[1] + "='" + reference + "' "
		}
		return ""
	}))
	return u, nil
}

// splitPassword finds a ? in a password, which leaves the first half to be taken for a port.
func splitPassword(parts []string) bool {
	hasPath := strings.Contains(parts[4], "/")
	return strings.Contains(parts[5], "@") && !hasPath && parts[2]+parts[3] == ""
}

func isSecret(parameter string) bool {
	return strings.HasSuffix(strings.ToLower(parameter), "password")
}

func (u *upstream) hideInURL(parts []string) string {
	text, user, query := parts[1], parts[2], []string{}
	if reference := u.hide("password", strings.TrimPrefix(parts[3], ":")); reference != "" {
		user += ":" + reference
	}
	if user != "" {
		text += user + "@"
	}
	for pair := range strings.SplitSeq(parts[5], "&") {
		written, value, _ := strings.Cut(pair, "=")
		if name, _ := url.QueryUnescape(written); !isSecret(strings.TrimSpace(name)) {
			query = append(query, pair)
		} else if reference := u.hide(name, value); reference != "" {
			query = append(query, written+"="+reference)
		}
	}
	return strings.TrimSuffix(text+parts[4]+"?"+strings.Join(query, "&"), "?")
}

// hide returns ${NAME} for a password that the environment has, and "" to leave it out. A variable that is
// not set would stop every later command, also where PGPASSWORD or ~/.pgpass has the password.
func (u *upstream) hide(name, password string) string {
	if password == "" || variable.FindString(password) == password {
		return password
	}
	for _, entry := range slices.Sorted(slices.Values(os.Environ())) {
		key, value, _ := strings.Cut(entry, "=")
		if reference := "${" + key + "}"; value == password && key != "PGPASSWORD" && secretsName.MatchString(key) &&
			needsNoEscape.MatchString(value) && variable.FindString(reference) == reference {
			u.variables = append(u.variables, key)
			return reference
		}
	}
	u.leftOut = append(u.leftOut, name)
	return ""
}

// notes tells the user where the password has gone.
func (u *upstream) notes() (notes []string) {
	for _, name := range u.variables {
		notes = append(notes, fmt.Sprintf("The password is not in the mapping, which reads it from ${%s}.", name))
	}
	for _, name := range u.leftOut {
		switch {
		case name == "password" && u.passfile != "":
			notes = append(notes, fmt.Sprintf("The password is not in the mapping. It is in %s, which only you can read. "+
				"For another account or machine, export PGPASSWORD there.", u.passfile))
		case name == "password":
			notes = append(notes, "The password is not in the mapping. Before the next command, export PGPASSWORD, "+
				"or put it in ~/.pgpass, or write ${NAME} in upstream and export NAME.")
		default:
			notes = append(notes, fmt.Sprintf("The %s is not in the mapping. Write %[1]s=${NAME} in upstream, and export NAME.", name))
		}
	}
	return notes
}
