package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

type installOptions struct {
	owner                   string
	print, uninstall, force bool
}

func newInstallCommand() *cobra.Command {
	var o installOptions
	cmd := &cobra.Command{
		Use:   "install",
		Short: "Create or upgrade the pgepal schema and its triggers",
		Long: `Create or upgrade the pgepal schema, and the triggers that check new rows and record duties.
Run it again after a change to the policy, the mapping or the tables; it changes only what is lacking.

It needs the tables' owner, with CREATE on the database, and no superuser and no extension. It connects to the
mapping's upstream, or to --as, and grants the user of upstream what the proxy needs in the pgepal schema.

--uninstall removes the schema and every trigger. It says what would be lost, and keeps duties that are not done,
legal holds, preferences and copies of journal records unless it is given --force.`,
		Example: `  pgepal install --print
  pgepal install
  pgepal install --as "$OWNER_URL"
  pgepal install --uninstall --force`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if o.force && !o.uninstall {
				return usageError{errors.New("--force goes only with --uninstall")}
			}
			if cmd.Flag("as").Changed && o.owner == "" {
				return usageError{errors.New("--as needs a connection string, such as postgres://owner@db.example.com/shop")}
			}
			m, err := loadMapping(cmd)
			if err != nil {
				return err
			}
			return o.run(cmd, m)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.owner, "as", "", "connect to this `URL` as the tables' owner, in place of upstream")
	flags.BoolVar(&o.print, "print", false, "print the SQL for review or for psql, and change nothing")
	flags.BoolVar(&o.uninstall, "uninstall", false, "remove the schema and every trigger")
	flags.BoolVar(&o.force, "force", false, "with --uninstall: drop duties, holds, preferences and journal copies too")
	return cmd
}

// connect also returns the role as which the proxy connects.
func (o installOptions) connect(ctx context.Context, m *mapping.Mapping) (conn *pgx.Conn, proxyRole string, err error) {
	upstream, err := pgx.ParseConfig(m.Upstream)
	if err != nil {
		return nil, "", errors.New("upstream is not a connection string") // the error may quote a password
	}
	config := upstream
	if o.owner != "" {
		if config, err = pgx.ParseConfig(o.owner); err != nil {
			return nil, "", usageError{errors.New("--as is a connection string, such as postgres://owner@db.example.com/shop")}
		}
		database := cmp.Or(upstream.Database, upstream.User)
		if config.Database = cmp.Or(config.Database, database); config.Database != database {
			return nil, "", fmt.Errorf("--as names the database %q, and the mapping is for %q; use the same", config.Database, database)
		}
	}
	if conn, err = pgx.ConnectConfig(ctx, config); err != nil {
		return nil, "", fmt.Errorf("%w\ncheck that the database is up, and upstream in %s or --as", err, m.File)
	}
	return conn, upstream.User, nil
}

func (o installOptions) run(cmd *cobra.Command, m *mapping.Mapping) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	conn, proxyRole, err := o.connect(ctx, m)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if !o.print {
		if err := schema.Lock(ctx, conn); err != nil {
			return err
		}
	}
	if o.uninstall {
		return o.remove(cmd, conn)
	}
	script, err := schema.Plan(ctx, conn, m, proxyRole)
	if err != nil {
		return err
	}
	if o.print {
		_, err := fmt.Fprint(out, script)
		return err
	}
	var migrations int
	err = script.Run(ctx, conn, func(step schema.Step) {
		if step.Migration {
			migrations++
		} else if step.Table != "" {
			fmt.Fprintf(out, "The triggers on %s are in place.\n", step.Table)
		}
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "The pgepal schema is up to date, after %s.\n", counted(int64(migrations), "migration", "migrations"))
	broken, warnings, _ := duties.Review(ctx, m, true) // the proxy's user need not be able to connect from here
	for _, finding := range append(broken, warnings...) {
		cmd.PrintErrln("warning:", finding)
	}
	return nil
}

func (o installOptions) remove(cmd *cobra.Command, conn *pgx.Conn) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	script, losses, err := schema.PlanRemoval(ctx, conn, o.force)
	lost := "\n  " + strings.Join(losses, "\n  ")
	switch {
	case err != nil:
		return err
	case len(script.Steps) == 0:
		cmd.PrintErrln("Nothing is installed.")
		return nil
	case o.print:
		if losses != nil {
			cmd.PrintErrln("This would be lost:" + lost)
		}
		_, err := fmt.Fprint(out, script)
		return err
	case losses != nil && !o.force:
		return errors.New("nothing was removed, because this would be lost:" + lost + "\nadd --force to drop it")
	}
	if err := script.Run(ctx, conn, func(schema.Step) {}); err != nil {
		return err
	}
	fmt.Fprintln(out, "Removed the pgepal schema and its triggers.")
	if losses != nil {
		fmt.Fprintln(out, "Dropped with it:"+lost)
	}
	return nil
}

func counted(n int64, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}
