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

type journalLines = iter.Seq2[*journalfile.Line, error]

// auditListing is one run of `audit list`.
type auditListing struct {
	filter                        auditFilter
	asJSON, asCSV, follow, shared bool

	// key selects the records about one row or subject, by their key_hash.
	key  map[string]string
	rows journalfile.RowHasher

	read, shown, unreadable int
}

func newAuditListCommand() *cobra.Command {
	var l auditListing
	var key []string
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
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if l.key, err = parseKey(key); err != nil {
				return usageError{err}
			} else if l.key != nil && !cmd.Flag("kind").Changed {
				l.filter.kinds = []string{"all"}
			}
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
	flags.StringArrayVar(&key, "key", nil, "only what was done to the row with this `COLUMN=VALUE`, one for each column of its key, or about the subject KIND=ID; needs the journal's key")
	filter.addFlags(cmd)
	return cmd
}

func (l *auditListing) run(cmd *cobra.Command) error {
	place, err := findJournal(cmd)
	if err != nil {
		return err
	}
	if l.key != nil {
		secret, err := place.key()
		if err != nil {
			return err
		}
		l.rows = journalfile.NewRowHasher(secret)
		l.filter.needles = append(l.filter.needles, []byte(`"key_hash"`))
	}
	ctx, stop := cmd.Context(), func() {}
	if l.follow { // an interrupt is how following ends, and must not cut a line short
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM)
		context.AfterFunc(ctx, stop) // a second one works even while the output is blocked
	}
	defer stop()

	source, pass, done, err := l.open(ctx, place, l.filter.kinds)
	if err != nil {
		return err
	}
	defer done()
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

// open returns the name of the journal or its shared copy, and a function that reads what is new in it.
func (l *auditListing) open(ctx context.Context, place journalPlace, kinds []string) (source string, pass func() journalLines, done func(), _ error) {
	if !l.shared {
		return place.stateDir, (&journalfile.Reader{StateDir: place.stateDir, Follow: l.follow}).Pass, func() {}, nil
	}
	shared, err := place.connect(ctx)
	if err != nil {
		return "", nil, nil, err
	}
	reader := &audit.CopyReader{Copy: shared, Since: l.filter.since, Until: l.filter.until, Kinds: kinds}
	return "pgepal.journal", func() journalLines { return reader.Pass(ctx) }, shared.Close, nil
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
func (l *auditListing) list(ctx context.Context, lines journalLines, write func(*auditEntry) error, stderr io.Writer) error {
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
	if !l.filter.passes(&entry.record) || l.key != nil && entry.text("key_hash") != l.rows.Hash(entry.text("table"), l.key) {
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
