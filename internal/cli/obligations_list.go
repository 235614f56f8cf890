package cli

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

type dutyFilter struct {
	state, obligation, tableText string
	late                         bool
	table                        mapping.Name
}

func (f *dutyFilter) prepare() (err error) {
	if states := []string{duties.Pending, duties.Held, duties.Done, duties.Failed}; f.state != "" && !slices.Contains(states, f.state) {
		return fmt.Errorf("--state is one of %s, not %q", strings.Join(states, ", "), f.state)
	}
	if f.tableText != "" {
		if f.table, err = mapping.ParseName(f.tableText); err != nil {
			return fmt.Errorf("--table: %w", err)
		}
	}
	return nil
}

func (f *dutyFilter) passes(d duties.Duty) bool {
	if f.tableText != "" {
		if name, _ := mapping.ParseName(d.Table); name.Name != f.table.Name || name.Schema != cmp.Or(f.table.Schema, name.Schema) {
			return false
		}
	}
	return cmp.Or(f.state, d.State) == d.State && cmp.Or(f.obligation, d.Obligation) == d.Obligation && (d.Late || !f.late)
}

func newDutyListCommand() *cobra.Command {
	var filter dutyFilter
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List duties",
		Long: `List duties, table by table and earliest first. A duty is pending, held, done, or failed and being retried.
One that is done has forgotten its row's key, and leaves the list after 30 days; the journal keeps it.`,
		Example: `  pgepal obligations list
  pgepal obligations list --late
  pgepal obligations list --table customers --state pending --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := filter.prepare(); err != nil {
				return usageError{err}
			}
			return withDuties(cmd, false, func(store *duties.Store) error {
				p := newDutyPrinter(cmd.OutOrStdout(), asJSON)
				err := store.List(cmd.Context(), func(d duties.Duty) error {
					if !filter.passes(d) {
						return nil
					}
					return p.print(d)
				})
				if err == nil && p.printed == 0 && !asJSON {
					cmd.PrintErrln("There is no such duty.")
				}
				return errors.Join(err, p.out.Flush())
			})
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&asJSON, "json", false, "print one JSON object a line")
	flags.BoolVar(&filter.late, "late", false, "only duties that are or were past their longest delay")
	flags.StringVar(&filter.state, "state", "", "only duties in this `STATE`: pending, held, done or failed")
	flags.StringVar(&filter.obligation, "obligation", "", "only duties of the obligation with this `ID`")
	flags.StringVar(&filter.tableText, "table", "", "only duties of this `TABLE`, written as in SQL; without a schema, in any")
	return cmd
}

// dutyPrinter prints as it goes, so its columns cannot be fitted to the widest value.
type dutyPrinter struct {
	out     *bufio.Writer
	asJSON  bool
	printed int
}

func newDutyPrinter(out io.Writer, asJSON bool) *dutyPrinter {
	return &dutyPrinter{out: bufio.NewWriter(out), asJSON: asJSON}
}

func (p *dutyPrinter) print(d duties.Duty) error {
	if p.printed++; p.asJSON {
		return json.NewEncoder(p.out).Encode(d)
	}
	const columns = "%-7s %-20s  %-13s  %-9s  %s\n"
	if p.printed == 1 {
		fmt.Fprintf(p.out, columns, "ID", "DUE", "STATE", "DO", "WHAT")
	}
	due, state, what := "on "+word(d.On), d.State, []string{}
	if d.Due != nil {
		due = d.Due.Format(time.RFC3339)
	}
	if d.Late {
		state += ", late"
	}
	if d.Table != "" {
		what = append(what, sentence(d.Table))
	}
	for _, column := range slices.Sorted(maps.Keys(d.Key)) {
		what = append(what, word(column)+"="+word(d.Key[column]))
	}
	what = append(what, fmt.Sprintf("(%s, rule %s)", word(d.Obligation), word(d.Rule)))
	_, err := fmt.Fprintf(p.out, columns, strconv.FormatInt(d.ID, 10), due, state, word(d.Do), strings.Join(what, " "))
	if d.Reason != "" {
		fmt.Fprintf(p.out, "        %s\n", sentence(d.Reason))
	}
	for _, c := range d.Cascades {
		verb := map[string]string{"delete": "also deletes", "update": "also updates", "block": "is blocked by"}[c.Action]
		fmt.Fprintf(p.out, "        %s %s of %s\n", verb, counted(int64(c.Rows), "row", "rows"), sentence(c.Table))
	}
	return err
}

var bareWord = regexp.MustCompile(`^[\w@%+:./-]+$`)

// word and sentence quote what could break a line, or drive the terminal.
func word(text string) string {
	if bareWord.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

func sentence(text string) string {
	if strings.ContainsFunc(text, func(c rune) bool { return !strconv.IsPrint(c) }) {
		return strconv.Quote(text)
	}
	return text
}

func newDutyRunCommand() *cobra.Command {
	var dryRun, asJSON bool
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Carry out the duties that are due",
		Long: `Carry out the duties that are due, as serve does all the time. It works beside running proxies, and returns when
nothing that was due at its start is unfinished, whoever took it.

A duty that keeps failing, such as a deletion that a foreign key blocks, is reported and left for later, and the exit
status is then 1. So it is for a duty that is held for any reason but a legal hold.

--dry-run lists what is due, with the rows that foreign keys would delete, update or keep, and changes nothing.`,
		Example: `  pgepal obligations run --dry-run
  pgepal obligations run`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withDuties(cmd, !dryRun, func(store *duties.Store) error {
				if !dryRun {
					return runDuties(cmd, store, asJSON)
				}
				p := newDutyPrinter(cmd.OutOrStdout(), asJSON)
				err := store.DryRun(cmd.Context(), p.print)
				if err = errors.Join(err, p.out.Flush()); err == nil && !asJSON {
					cmd.PrintErrf("Dry run: %s due, and nothing was changed.\n", counted(int64(p.printed), "duty is", "duties are"))
				}
				return err
			})
		},
	}
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would be done, cascades included")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object a line")
	return cmd
}

func runDuties(cmd *cobra.Command, store *duties.Store, asJSON bool) error {
	tallies, err := store.Run(cmd.Context())
	if err != nil {
		return err
	}
	out, unfinished := cmd.OutOrStdout(), int64(0)
	for _, t := range tallies {
		if t.Finding() {
			unfinished += t.Count
		}
		if asJSON {
			if err := json.NewEncoder(out).Encode(t); err != nil {
				return err
			}
			continue
		}
		if t.Do == mapping.DoRecord && t.State == duties.Pending {
			t.Reason = "another system fulfils and acknowledges it"
		}
		line := fmt.Sprintf("%d %s: %s %s (%s)", t.Count, t.State, word(t.Do), sentence(t.Table), word(t.Obligation))
		if t.Reason != "" {
			line += ": " + sentence(t.Reason)
		}
		fmt.Fprintln(out, line)
	}
	if len(tallies) == 0 && !asJSON {
		fmt.Fprintln(out, "Nothing is due.")
	}
	if unfinished > 0 {
		return fmt.Errorf("%s not carried out, and will be tried again; 'pgepal obligations list' shows which", counted(unfinished, "duty was", "duties were"))
	}
	return nil
}
