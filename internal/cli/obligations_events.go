package cli

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func newAcknowledgeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "acknowledge ID...",
		Aliases: []string{"ack"},
		Short:   "Mark duties that another system has fulfilled as done",
		Long: `Mark duties of an obligation with do: record as done, by the ids that 'pgepal obligations list' shows.
To acknowledge a duty twice does no harm. If one id is wrong, none is acknowledged.`,
		Example: "  pgepal obligations acknowledge 2",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return usageError{errors.New("give the id of at least one duty, as 'pgepal obligations list' shows it")}
			}
			var ids []int64
			for _, arg := range args {
				id, err := strconv.ParseInt(arg, 10, 64)
				if err != nil {
					return usageError{fmt.Errorf("%q is not the id of a duty, which is the number that 'pgepal obligations list' shows", arg)}
				}
				ids = append(ids, id)
			}
			return withDuties(cmd, true, func(store *duties.Store) error {
				if err := store.Acknowledge(cmd.Context(), ids); err != nil {
					return err
				}
				fmt.Fprintf(cmd.OutOrStdout(), "%s done.\n", counted(int64(len(ids)), "duty is", "duties are"))
				return nil
			})
		},
	}
}

// reportable has the trigger that each event fires.
var reportable = map[string]string{
	mapping.OnAccessRequest: mapping.OnAccessRequest, mapping.OnDataLost: mapping.OnDataLost,
	mapping.OnAccessed: mapping.Reported(mapping.OnAccessed), mapping.OnSent: mapping.Reported(mapping.OnSent),
}

func newReportCommand() *cobra.Command {
	var scope duties.Scope
	var key []string
	var all bool
	cmd := &cobra.Command{
		Use:   "report (access-request | data-lost | accessed | sent)",
		Short: "Report an event that the proxy cannot see",
		Long: `Report that a subject has asked for their data, or that data was lost. The duties that wait for that event
become due, for the rows of a subject, of a table, or of a subject in a table, or for one row. The report is journalled.

The proxy does not see whose rows a statement reads. So accessed and sent can be reported too, for a subject or a row.
They fire the obligations that have reported: true.`,
		Example: `  pgepal obligations report access-request --subject 100
  pgepal obligations report data-lost --table customers
  pgepal obligations report data-lost --all
  pgepal obligations report sent --table customers --key id=100`,
		ValidArgs: slices.Sorted(maps.Keys(reportable)),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if err := checkScope(cmd, scope); err != nil {
				return err
			}
			if scope.Key, err = parseKey(key); err == nil {
				err = checkReport(args, scope, all)
			}
			if err != nil {
				return usageError{err}
			}
			return withScope(cmd, true, &scope, func(store *duties.Store) error {
				fired, err := store.Report(cmd.Context(), reportable[args[0]], scope)
				if err == nil {
					fmt.Fprintf(cmd.OutOrStdout(), "Reported. %s waiting for it.\n", counted(int64(fired), "duty was", "duties were"))
				}
				return err
			})
		},
	}
	scopeFlags(cmd, &scope)
	cmd.Flags().StringArrayVar(&key, "key", nil, "only the row with this `COLUMN=VALUE`, as 'pgepal obligations list' shows it; one for each column of the key")
	cmd.Flags().BoolVar(&all, "all", false, "every row")
	return cmd
}

func parseKey(pairs []string) (map[string]string, error) {
	if pairs == nil {
		return nil, nil
	}
	key := map[string]string{}
	for _, pair := range pairs {
		column, value, cut := strings.Cut(pair, "=")
		if _, twice := key[column]; !cut || twice {
			return nil, errors.New("--key is COLUMN=VALUE, once for each column of one row's key")
		}
		key[column] = value
	}
	return key, nil
}

func checkReport(args []string, scope duties.Scope, all bool) error {
	switch {
	case len(args) != 1 || reportable[args[0]] == "":
		return errors.New("name one event: accessed, sent, access-request or data-lost")
	case scope.Key != nil && (scope.Table == "" || scope.Subject != ""):
		return errors.New("--key goes with --table, and without --subject")
	case args[0] == mapping.OnAccessRequest && scope.Subject == "":
		return errors.New("an access request comes from a subject; give --subject ID")
	case reportable[args[0]] != args[0] && scope.Subject == "" && scope.Key == nil: // a table may have gained rows since
		return errors.New("say whose data it was: --subject ID, or --table TABLE with --key COLUMN=VALUE")
	case all == (scope.Subject != "" || scope.Table != ""):
		return errors.New("say which rows: --subject ID, --table TABLE or both, or else --all")
	}
	return nil
}

func newAdoptCommand() *cobra.Command {
	var a duties.Adoption
	cmd := &cobra.Command{
		Use:   "adopt --table TABLE --from COLUMN",
		Short: "Give duties to rows that were stored without the proxy",
		Long: `Give each row of a table the duties that a rule would have given it at the moment in one of its columns.
A row keeps the duties that it has, so this can be repeated. The rule's conditions are not evaluated.

Rows whose time has run out are due at once, and a running proxy deletes them at once: look with --dry-run first.
A date or a timestamp without a time zone is taken as UTC.`,
		Example: `  pgepal obligations adopt --table customers --from created_at --dry-run
  pgepal obligations adopt --table customers --from created_at --rule sales-signs-up-customers`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if a.Table == "" || a.Column == "" {
				return usageError{errors.New("give --table TABLE, and --from COLUMN for the column that says when a row was stored")}
			}
			return withDuties(cmd, !a.DryRun, func(store *duties.Store) error {
				adopted, err := store.Adopt(cmd.Context(), a)
				if err != nil {
					return err
				}
				out, verb := cmd.OutOrStdout(), map[bool]string{false: "Recorded", true: "Would record"}[a.DryRun]
				fmt.Fprintf(out, "%s %s under rule %s, %d due already.\n", verb, counted(adopted.Duties, "duty", "duties"), word(adopted.Rule), adopted.Due)
				if adopted.Undated > 0 {
					fmt.Fprintf(out, "Passed over %s with no time in %s.\n", counted(adopted.Undated, "row", "rows"), word(a.Column))
				}
				return nil
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&a.Table, "table", "", "the `TABLE`, written as in SQL, with its partitions and children")
	flags.StringVar(&a.Column, "from", "", "the date or timestamp `COLUMN` that says when a row was stored")
	flags.StringVar(&a.Rule, "rule", "", "the `RULE` whose duties apply; needed if several give the table's rows any")
	flags.BoolVar(&a.DryRun, "dry-run", false, "count, and change nothing")
	return cmd
}

func newConfirmCommand() *cobra.Command {
	var table string
	var discard bool
	cmd := &cobra.Command{
		Use:   "confirm --table TABLE",
		Short: "Settle duties that are in doubt after the triggers were off",
		Long: `While a table's triggers are disabled or missing, a row can be deleted and its key given to another, unseen.
So afterwards a duty is held if its row may have been written meanwhile. A restore from a dump has the same effect.

If no key was used again or changed, confirm: each such duty applies to the row that has its key now.
Otherwise --discard them, and give the rows new duties with 'pgepal obligations adopt'.`,
		Example: `  pgepal obligations confirm --table customers
  pgepal obligations confirm --table customers --discard`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if table == "" {
				return usageError{errors.New("give --table TABLE")}
			}
			return withDuties(cmd, true, func(store *duties.Store) error {
				settled, err := store.Confirm(cmd.Context(), table, discard)
				if err == nil {
					fmt.Fprintf(cmd.OutOrStdout(), "%s %s.\n", map[bool]string{false: "Confirmed", true: "Discarded"}[discard], counted(settled, "duty", "duties"))
				}
				return err
			})
		},
	}
	cmd.Flags().StringVar(&table, "table", "", "the `TABLE`, written as in SQL, with its partitions and children")
	cmd.Flags().BoolVar(&discard, "discard", false, "end the duties instead")
	return cmd
}
