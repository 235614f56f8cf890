package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/check"
	"github.com/pgepal/pgepal/internal/journalfile"
)

func newCheckCommand() *cobra.Command {
	var asJSON, strict bool
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Validate the policy and the mapping against the live schema",
		Long: `Check reports, in one run and each with its file and line, what is wrong in the mapping, the policy and the
vocabulary, and where they do not fit the database. It changes nothing, and compiles the mapping's SQL without running it.

Errors are names that the schema or the vocabulary lacks, SQL that does not compile or has the wrong type, missing
privileges, and obligations that cannot be kept. Warnings are what works, but perhaps not as meant.

The exit status is 1 if there is an error, or with --strict a warning.`,
		Example: `  pgepal check
  pgepal check --strict --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			path, err := configPath(cmd)
			if err != nil {
				return err
			}
			return reportFindings(cmd.OutOrStdout(), path, check.Run(cmd.Context(), path), asJSON, strict)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object for each finding")
	cmd.Flags().BoolVar(&strict, "strict", false, "fail on warnings too")
	return cmd
}

func reportFindings(stdout io.Writer, path string, findings []check.Finding, asJSON, strict bool) error {
	out, p, counts := bufio.NewWriter(stdout), paletteFor(stdout), map[string]int64{}
	for _, f := range findings {
		counts[f.Severity]++
		if f.File = nearby(f.File); asJSON {
			object, err := journalfile.Marshal(f)
			if err != nil {
				return err
			}
			fmt.Fprintf(out, "%s\n", object)
			continue
		}
		place := f.File
		if f.Line > 0 {
			place += fmt.Sprintf(":%d", f.Line)
		}
		fmt.Fprintf(out, "%s: %s: %s %s\n", inert(place), p.verdict(f.Severity), inert(f.Message), p.faint("["+f.Code+"]"))
	}
	summary := counted(counts[check.Error], "error", "errors") + ", " + counted(counts[check.Warning], "warning", "warnings")
	failed := counts[check.Error] > 0 || strict && counts[check.Warning] > 0
	if !failed && !asJSON {
		fmt.Fprintf(out, "%s passes: %s.\n", inert(path), summary)
	}
	if err := out.Flush(); err != nil || !failed {
		return err
	}
	return errors.New("check failed: " + summary)
}

// nearby makes a path relative if it is below the current folder, as editors and CI annotations want it.
func nearby(path string) string {
	if here, err := os.Getwd(); err == nil && filepath.IsAbs(path) {
		if relative, err := filepath.Rel(here, path); err == nil && filepath.IsLocal(relative) {
			return relative
		}
	}
	return path
}
