package cli

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/sqltext"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

type explainFlags struct {
	role, application, address, file string
	project                          string
	purposes, userCategories, set    []string
	json                             bool
}

func newExplainCommand() *cobra.Command {
	var flags explainFlags
	cmd := &cobra.Command{
		Use:   "explain --role R [--purpose P] [--user-category U] (SQL | --file F)",
		Short: "Say what would happen to each statement, and why",
		Long: `Explain decides statements as the proxy would on a new connection, against the live catalog.
It shows each column, how the statement reaches it, its data category and the deciding rule, and for a denial what
would allow it. It runs nothing and records nothing. Each statement is decided under the SETs before it.
The exit status is 0 whatever the rulings are.`,
		Example: `  pgepal explain --role storefront --purpose order-processing 'SELECT card_number FROM customers'
  pgepal explain --role newsletter 'SELECT email FROM mailing_list'
  pgepal explain --role helpdesk --set epal.SupportCase.Ticket=T-1 --json --file queries.sql`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return explain(cmd, flags, args) },
	}
	f := cmd.Flags()
	f.StringVar(&flags.role, "role", "", "the `role` that logs in")
	f.StringSliceVar(&flags.purposes, "purpose", nil, "the declared `purpose`; the login's default if none")
	f.StringSliceVar(&flags.userCategories, "user-category", nil, "the declared user `category`; all the login's if none")
	f.StringVar(&flags.project, "project", "", "the declared `project`")
	f.StringArrayVar(&flags.set, "set", nil, "another setting, such as search_path or an attribute, as `name=value`")
	f.StringVar(&flags.application, "application-name", "", "the client's application_name, for the `name` in logins")
	f.StringVar(&flags.address, "address", "127.0.0.1", "the client's `address`")
	f.StringVar(&flags.file, "file", "", "read the statements from a `file`; - is standard input")
	f.BoolVar(&flags.json, "json", false, "print one JSON object for each statement")
	completeDeclarations(cmd)
	return cmd
}

func explain(cmd *cobra.Command, flags explainFlags, args []string) error {
	address, err := netip.ParseAddr(flags.address)
	switch {
	case flags.role == "":
		return usageError{errors.New("name the role that would log in, with --role")}
	case (len(args) == 1) == (flags.file != ""):
		return usageError{errors.New("give the SQL either as one argument or with --file")}
	case err != nil:
		return usageError{fmt.Errorf("--address: %w", err)}
	}
	script, err := readScript(cmd, flags.file, args)
	if err != nil {
		return err
	}
	path, err := configPath(cmd)
	if err != nil {
		return err
	}
	m, err := mapping.LoadWith(path, "")
	if err != nil {
		return err
	}
	offline, err := enforce.OpenOffline(cmd.Context(), m)
	if err != nil {
		return err
	}
	defer offline.Close()
	if !offline.Catalog.HasRole(flags.role) {
		cmd.PrintErrf("pgepal: the database has no role %q, so only schemas that everyone may use are searched\n", flags.role)
	}
	settings := map[string]string{}
	for _, pair := range flags.set {
		name, value, is := strings.Cut(pair, "=")
		if !is {
			return usageError{fmt.Errorf("--set takes name=value, not %q", pair)}
		}
		settings[sqltext.Fold(name)] = value
	}
	for name, values := range map[string][]string{"epal.purpose": flags.purposes, "epal.user_category": flags.userCategories} {
		if values != nil {
			settings[name] = strings.Join(values, ",")
		}
	}
	if flags.project != "" {
		settings["epal.project"] = flags.project
	}

	who := enforce.Identity{Role: flags.role, ApplicationName: flags.application, Address: netip.AddrPortFrom(address, 0)}
	all, err := offline.Explain(cmd.Context(), who, settings, script)
	if err != nil {
		return err
	}
	if len(all) == 0 {
		return usageError{errors.New("there is no statement to explain")}
	}
	write := explainer{paletteFor(cmd.OutOrStdout()), nearby(m.Policy.File())}.write
	if flags.json {
		write = writeExplanationJSON
	}
	for _, e := range all {
		if err := write(cmd.OutOrStdout(), e); err != nil {
			return err
		}
	}
	return nil
}

func readScript(cmd *cobra.Command, file string, args []string) (string, error) {
	if file == "" {
		return args[0], nil
	}
	in := cmd.InOrStdin()
	if file != "-" {
		f, err := os.Open(file)
		if err != nil {
			return "", err
		}
		defer func() { _ = f.Close() }()
		in = f
	}
	script, err := io.ReadAll(transform.NewReader(in, unicode.BOMOverride(transform.Nop)))
	return string(script), err
}
