package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/journalfile"
)

const followInterval = 200 * time.Millisecond

// auditListing is one run of `audit list`.
type auditListing struct {
	filter                        auditFilter
	asJSON, asCSV, follow, shared bool

	read, shown, unreadable int
}

func newAuditListCommand() *cobra.Command {
	var l auditListing
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the journal's records, oldest first",
		Long: `List the statements that the journal has recorded, oldest first. A record is shown if it passes every filter.

Without --shared, only state_dir is taken from the mapping, so this needs no database, no valid policy and no secrets,
and works while the proxy runs. A damaged line is reported and passed over, and the exit status is then 1.

A TIME is a date or a date and time (2026-12-21, 2026-12-21T09:30:00+01:00), in UTC unless it has a zone,
or a time ago (90m, 24h, 7d).`,
		Example: `  pgepal audit list --denied
  pgepal audit list --since 24h --login storefront --table customers
  pgepal audit list --reference 7K3M9Q2X --json
  pgepal audit list --kind all --csv`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if l.asJSON && l.asCSV {
				return usageError{errors.New("choose either --json or --csv")}
			}
			if err := l.filter.prepare(time.Now()); err != nil {
				return usageError{err}
			}
			return l.run(cmd)
		},
	}
	flags, filter := cmd.Flags(), &l.filter
	flags.BoolVar(&l.asJSON, "json", false, "print one JSON object a line")
	flags.BoolVar(&l.asCSV, "csv", false, "print CSV that is safe to open in a spreadsheet")
	flags.BoolVarP(&l.follow, "follow", "f", false, "then print new records as they come, until interrupted")
	flags.BoolVar(&l.shared, "shared", false, "read the copy in PostgreSQL, which has the records of every proxy")
	flags.StringSliceVar(&filter.kinds, "kind", []string{journalfile.Statement}, "records of these `KINDS`, such as start,reload, or all")
	flags.BoolVar(&filter.denied, "denied", false, "only denials, those of mode observe included")
	flags.StringVar(&filter.sinceText, "since", "", "only records at or after `TIME`")
	flags.StringVar(&filter.untilText, "until", "", "only records before `TIME`")
	flags.StringVar(&filter.login, "login", "", "only statements of this `ROLE`")
	flags.StringVar(&filter.purpose, "purpose", "", "only statements for exactly this `PURPOSE`")
	flags.StringVar(&filter.rule, "rule", "", "only rulings in which this `RULE` had a part")
	flags.StringVar(&filter.table, "table", "", "only statements that touch this `TABLE`, written as in SQL; without a schema, in any")
	flags.StringVar(&filter.reference, "reference", "", "only the record with this `REFERENCE`, as a denial quotes it")
	return cmd
}

func (l *auditListing) run(cmd *cobra.Command) error {
	place, err := findJournal(cmd)
	if err != nil {
		return err
	}
	ctx, stop := cmd.Context(), func() {}
	if l.follow { // an interrupt is how following ends, and must not cut a line short
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM)
		context.AfterFunc(ctx, stop) // a second one works even while the output is blocked
	}
	defer stop()

	source, pass := place.stateDir, (&journalfile.Reader{StateDir: place.stateDir, Follow: l.follow}).Pass
	if l.shared {
		shared, err := place.connect(ctx)
		if err != nil {
			return err
		}
		defer shared.Close()
		reader := &audit.CopyReader{Copy: shared, Since: l.filter.since, Until: l.filter.until, Kinds: l.filter.kinds}
		source, pass = "pgepal.journal", func() iter.Seq2[*journalfile.Line, error] { return reader.Pass(ctx) }
	}
	out := bufio.NewWriterSize(cmd.OutOrStdout(), 64<<10)
	write := l.format(out)
	for {
		err := l.list(ctx, pass(), write, cmd.ErrOrStderr())
		if flushed := out.Flush(); flushed != nil {
			return flushed
		} else if err != nil {
			return err
		}
		if !l.follow {
			return l.conclude(source, cmd.ErrOrStderr())
		}
		select {
		case <-ctx.Done():
			return l.conclude(source, io.Discard)
		case <-time.After(followInterval):
		}
	}
}

// listDenials prints what `audit list --denied` does.
func listDenials(stateDir string, stdout, stderr io.Writer) error {
	l, reader := auditListing{filter: auditFilter{denied: true}}, journalfile.Reader{StateDir: stateDir}
	return errors.Join(l.list(context.Background(), reader.Pass(), l.format(stdout), stderr), l.conclude(stateDir, stderr))
}

func (l *auditListing) format(out io.Writer) func(*auditEntry) error {
	switch {
	case l.asJSON:
		return func(e *auditEntry) error { return writeEntryJSON(out, e) }
	case l.asCSV:
		return startCSV(out)
	}
	return func(e *auditEntry) error { return writeEntryText(out, e) }
}

// list goes on past what it cannot read, unless that would come back in every pass.
func (l *auditListing) list(ctx context.Context, lines iter.Seq2[*journalfile.Line, error], write func(*auditEntry) error, stderr io.Writer) error {
	for line, err := range lines {
		var entry *auditEntry
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && (l.follow || l.shared):
			return err
		case err == nil:
			entry, err = l.selected(line)
		}
		if err != nil {
			l.unreadable++
			fmt.Fprintln(stderr, inert(err.Error()))
		} else if entry != nil {
			l.shown++
			if err := write(entry); err != nil {
				return err
			}
		}
	}
	return nil
}

// selected returns nil for a record that does not pass the filter.
func (l *auditListing) selected(line *journalfile.Line) (*auditEntry, error) {
	if line.Err != nil {
		return nil, fmt.Errorf("%s: %w", line.Where(), line.Err)
	}
	if !l.filter.wantsKind(line.Kind) {
		return nil, nil
	}
	if l.read++; !l.filter.mayPass(line) {
		return nil, nil
	}
	entry, err := decodeEntry(line)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", line.Where(), journalfile.ErrDamaged)
	}
	if !l.filter.passes(&entry.record) {
		return nil, nil
	}
	return entry, nil
}

func (l *auditListing) conclude(source string, stderr io.Writer) error {
	switch {
	case l.unreadable > 0:
		return errors.New("part of the journal could not be read, so the list may be incomplete")
	case l.asJSON || l.asCSV || l.shown > 0:
	case l.shared:
		fmt.Fprintf(stderr, "No record in %s matches.\n", source)
	case l.read == 0:
		fmt.Fprintf(stderr, "The journal in %s has no records yet%s.\n", source, l.filter.describeKinds())
	default:
		fmt.Fprintf(stderr, "No record matches, of %d in the journal.\n", l.read)
	}
	return nil
}
