package cli

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// auditFilter selects records. A field that is empty selects all.
type auditFilter struct {
	denied                                 bool
	sinceText, untilText                   string
	login, purpose, rule, table, reference string
	kinds                                  []string // nil for all

	since, until time.Time
	needles      [][]byte // which every line that passes holds
}

// prepare checks the flags, and puts them in the form that records have.
func (f *auditFilter) prepare(now time.Time) (err error) {
	if f.since, err = audit.ParseMoment(f.sinceText, now); err != nil {
		return fmt.Errorf("--since: %w", err)
	}
	if f.until, err = audit.ParseMoment(f.untilText, now); err != nil {
		return fmt.Errorf("--until: %w", err)
	}
	if f.sinceText != "" && f.untilText != "" && !f.since.Before(f.until) {
		return fmt.Errorf("--since %s is not before --until %s, so nothing could match", f.sinceText, f.untilText)
	}
	f.reference = audit.ParseReference(f.reference)
	if f.table != "" {
		name, err := mapping.ParseName(f.table)
		if err != nil {
			return fmt.Errorf("--table: %w", err)
		}
		f.table = name.String()
	}
	for _, text := range []string{f.login, f.purpose, f.rule, f.table, f.reference} {
		if verbatim.MatchString(text) {
			f.needles = append(f.needles, []byte(text+`"`))
		}
	}
	if f.denied {
		f.needles = append(f.needles, []byte(`"deny"`))
	}
	for i, kind := range f.kinds {
		f.kinds[i] = strings.ToLower(strings.TrimSpace(kind))
	}
	if len(f.kinds) == 0 || slices.Contains(f.kinds, "") {
		return errors.New("--kind needs kinds, such as statement,start, or all")
	} else if slices.Contains(f.kinds, "all") {
		f.kinds = nil
	}
	return nil
}

// verbatim matches text that JSON leaves as it is.
var verbatim = regexp.MustCompile(`^[\w.-]+$`)

func (f *auditFilter) wantsKind(kind string) bool {
	return f.kinds == nil || slices.Contains(f.kinds, kind)
}

func (f *auditFilter) describeKinds() string {
	if f.kinds == nil {
		return ""
	}
	return " of kind " + inert(strings.Join(f.kinds, " or "))
}

// mayPass spares most lines of a search the decoding, which is nearly all of its cost.
func (f *auditFilter) mayPass(line *journalfile.Line) bool {
	return (f.sinceText == "" || !line.Time.Before(f.since)) &&
		(f.untilText == "" || line.Time.Before(f.until)) &&
		!slices.ContainsFunc(f.needles, func(needle []byte) bool { return !bytes.Contains(line.Text, needle) })
}

// passes is for a record that mayPass.
func (f *auditFilter) passes(r *obligations.Record) bool {
	return (!f.denied || r.Ruling == "deny") &&
		(f.login == "" || r.Login == f.login) &&
		(f.purpose == "" || slices.Contains(r.Purposes, f.purpose)) &&
		(f.rule == "" || slices.Contains(r.Rules, f.rule)) &&
		(f.table == "" || slices.ContainsFunc(r.Accesses, f.touches)) &&
		(f.reference == "" || r.Reference == f.reference)
}

func (f *auditFilter) touches(a obligations.Access) bool {
	return a.Table == f.table || strings.HasSuffix(a.Table, "."+f.table)
}

func (f *auditFilter) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.denied, "denied", false, "only denials, those of mode observe included")
	flags.StringVar(&f.sinceText, "since", "", "only records at or after `TIME`")
	flags.StringVar(&f.untilText, "until", "", "only records before `TIME`")
	flags.StringVar(&f.login, "login", "", "only statements of this `ROLE`")
	flags.StringVar(&f.purpose, "purpose", "", "only statements for exactly this `PURPOSE`")
	flags.StringVar(&f.rule, "rule", "", "only rulings in which this `RULE` had a part")
	flags.StringVar(&f.table, "table", "", "only statements that touch this `TABLE`, written as in SQL; without a schema, in any")
	flags.StringVar(&f.reference, "reference", "", "only the record with this `REFERENCE`, as a denial quotes it")
}
