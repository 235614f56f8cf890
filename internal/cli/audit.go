package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func newAuditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "audit",
		Short:   "Read the journal",
		Example: "  pgepal audit list --denied",
	}
	cmd.AddCommand(newAuditListCommand())
	return cmd
}

func newAuditListCommand() *cobra.Command {
	var filter auditFilter
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the journal's records, oldest first",
		Long: `List the statements that the journal has recorded, oldest first. A record is shown if it passes every filter.

Only state_dir is taken from the mapping, so this needs no database, no valid policy and no secrets,
and works while the proxy runs. A damaged line is reported and passed over, and the exit status is then 1.

A TIME is a date or a date and time (2026-12-21, 2026-12-21T09:30:00+01:00), in UTC unless it has a zone,
or a time ago (90m, 24h, 7d).`,
		Example: `  pgepal audit list --denied
  pgepal audit list --since 24h --login storefront --table customers
  pgepal audit list --reference 7K3M9Q2X --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := filter.prepare(time.Now()); err != nil {
				return usageError{err}
			}
			path, err := configPath(cmd)
			if err != nil {
				return err
			}
			stateDir, err := mapping.StateDir(path)
			if err != nil {
				return err
			}
			return listRecords(stateDir, &filter, asJSON, cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&asJSON, "json", false, "print one JSON object a line")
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

func listRecords(stateDir string, filter *auditFilter, asJSON bool, stdout, stderr io.Writer) error {
	write := writeRecordText
	if asJSON {
		write = writeRecordJSON
	}
	out := bufio.NewWriter(stdout)
	var read, shown, unreadable int
	for record, err := range obligations.Read(stateDir) {
		if err != nil {
			unreadable++
			fmt.Fprintln(stderr, err)
			continue
		}
		if read++; filter.passes(record) {
			shown++
			if err := write(out, record); err != nil {
				return err
			}
		}
	}
	switch err := out.Flush(); {
	case err != nil:
		return err
	case unreadable > 0:
		return errors.New("part of the journal could not be read, so the list may be incomplete")
	case asJSON || shown > 0:
	case read == 0:
		fmt.Fprintf(stderr, "The journal in %s has no records yet.\n", stateDir)
	default:
		fmt.Fprintf(stderr, "No record matches, of %d in the journal.\n", read)
	}
	return nil
}
