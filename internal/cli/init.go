package cli

import (
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/draft"
)

func newInitCommand() *cobra.Command {
	var o draft.Options
	var dir string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "init --upstream URL --dir FOLDER",
		Short: "Draft a vocabulary, a policy and a mapping from a database",
		Long: `Read a database's schema, and write vocabulary.yaml, a starter policy.yaml and a deploymap.yaml in observe mode.
Each column gets a proposed data category, from its name, type, comment and foreign keys, with the reason and how
sure it is. The database is not changed, no sampled value is printed or written, and no password goes into the draft.

Run again, it adds the tables and columns that are new and the categories that they need, and keeps every edit
and comment. It then needs no --upstream.`,
		Example: `  pgepal init --upstream "$DATABASE_URL" --dir privacy
  pgepal init --dir privacy --sample
  pgepal init --upstream "$DATABASE_URL" --dir with-fides --taxonomy fideslang --dataset dataset.yml`,
		Args: func(_ *cobra.Command, args []string) error {
			isURL := func(arg string) bool { return strings.Contains(arg, "://") }
			if len(args) > 0 && (o.Taxonomies == nil || slices.ContainsFunc(args, isURL)) { // not quoted: it may hold a password
				return errors.New("init takes no arguments; give the database as --upstream URL, and the folder as --dir FOLDER")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			o.Taxonomies = append(o.Taxonomies, args...) // as a shell expands --taxonomy *.yml
			if o.Mapping, err = mappingToDraft(cmd, dir); err != nil {
				return err
			}
			if cmd.Flag("upstream").Changed && o.Upstream == "" {
				return usageError{draft.ErrNoUpstream}
			}
			if own, err := os.UserConfigDir(); err == nil {
				o.PasswordDir = filepath.Join(own, "pgepal")
			}
			return runInit(cmd, o, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Upstream, "upstream", "", "the database, as a `URL` or a key=value string")
	flags.StringVar(&dir, "dir", ".", "write the files into this `FOLDER`")
	flags.BoolVar(&o.Sample, "sample", false, "also look at up to 500 rows of each table, for e-mail addresses, card numbers and the like")
	flags.StringArrayVar(&o.Taxonomies, "taxonomy", nil, "take data categories and purposes from a Fideslang file or folder at `PATH`; may be repeated")
	flags.StringArrayVar(&o.Datasets, "dataset", nil, "take the columns' categories from a Fides dataset `FILE`; may be repeated")
	flags.BoolVar(&asJSON, "json", false, "print one JSON object a line: each entry that was added, and each note")
	_ = cmd.MarkFlagDirname("dir") // the flag exists
	return cmd
}

func mappingToDraft(cmd *cobra.Command, dir string) (string, error) {
	switch config := cmd.Flag(configFlag); {
	case config.Changed && cmd.Flag("dir").Changed:
		return "", usageError{errors.New("give the folder with --dir or the mapping with -c, not both")}
	case config.Changed:
		return configPath(cmd)
	case dir == "":
		return "", usageError{errors.New("--dir needs the name of a folder")}
	}
	return filepath.Join(dir, defaultConfig), nil
}

func runInit(cmd *cobra.Command, o draft.Options, asJSON bool) error {
	// An interrupt ends the scan, but never the writing halfway.
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	progress := startScanProgress(cmd.ErrOrStderr())
	o.Progress = progress.update
	report, err := draft.Run(ctx, o)
	progress.stop()
	switch {
	case errors.Is(err, draft.ErrUpstream), errors.Is(err, draft.ErrNoUpstream):
		return usageError{err}
	case err != nil && ctx.Err() != nil:
		return errors.New("interrupted; nothing was written")
	case err != nil:
		return err
	case asJSON:
		err = writeDraftJSON(cmd.OutOrStdout(), report)
	default:
		err = writeDraftText(cmd.OutOrStdout(), report, o.Mapping)
	}
	if err == nil && report.ByHand != nil {
		return errors.New("some entries could not be added; add them by hand")
	}
	return err
}
