// Package cli is the pgepal command line.
package cli

import (
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/problem"
)

// Exit statuses.
const (
	exitOK      = 0
	exitFailure = 1
	exitUsage   = 2
)

// usageError is a mistake in how a command was called.
type usageError struct{ err error }

func (e usageError) Error() string { return e.err.Error() }
func (e usageError) Unwrap() error { return e.err }

// Main runs a command line, given without the program's name, and returns its exit status.
func Main(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean os.Args
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	ran := false
	prepare(root, &ran)

	cmd, err := root.ExecuteC()
	if err == nil {
		return exitOK
	}
	if errors.As(err, new(problem.List)) {
		fmt.Fprintln(stderr, err) // each line starts with file:line, for editors
	} else {
		fmt.Fprintln(stderr, "pgepal:", err)
	}
	// Whatever fails before a command runs is one of cobra's checks of the command line.
	if !ran || errors.As(err, new(usageError)) {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailure
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "pgepal",
		Short: "A PostgreSQL proxy that enforces an EPAL privacy policy",
		Long: `pgepal lets a statement through to PostgreSQL only if the privacy policy allows this user category
to use these data categories for this purpose, and keeps a journal of what it decided.

Exit status: 0 fine, 1 a finding or a failure, 2 wrong usage.`,
		Example: `  pgepal demo
  pgepal serve -c deploymap.yaml
  pgepal audit list --denied`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().StringP(configFlag, "c", defaultConfig, "the deployment mapping to read from `FILE`")
	root.AddCommand(newDemoCommand())
	root.AddCommand(newInitCommand())
	root.AddCommand(newCheckCommand())
	root.AddCommand(newServeCommand())
	root.AddCommand(newExplainCommand())
	root.AddCommand(newDecideCommand())
	root.AddCommand(newPolicyCommand())
	root.AddCommand(newPreferencesCommand())
	root.AddCommand(newAuditCommand())
	root.AddCommand(newInstallCommand())
	root.AddCommand(newObligationsCommand())
	root.AddCommand(newFactsCommand())
	return root
}

// prepare makes every command note that it ran, and every group refuse a subcommand that it lacks,
// where cobra would print its help and succeed.
func prepare(cmd *cobra.Command, ran *bool) {
	switch {
	case cmd.HasSubCommands() && !cmd.Runnable():
		cmd.Args = cobra.ArbitraryArgs
		cmd.RunE = chooseSubcommand
	case cmd.Name() == "help":
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			if topic, rest, _ := cmd.Root().Find(args); len(rest) > 0 {
				return chooseSubcommand(topic, rest)
			}
			return nil
		}
	case cmd.RunE != nil:
		run := cmd.RunE
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*ran = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		prepare(sub, ran)
	}
}

func chooseSubcommand(cmd *cobra.Command, args []string) error {
	var names []string
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			names = append(names, sub.Name())
		}
	}
	if len(args) == 0 {
		return usageError{fmt.Errorf("a command is needed: %s", strings.Join(names, ", "))}
	}
	return usageError{fmt.Errorf("unknown command %q%s", args[0], problem.Suggest(args[0], names))}
}

// release is set by the linker where the source has no history to take a version from.
var release string

// version is the release's, or else the module's, which the Go toolchain stamps into the binary.
func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
