package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/internal/plaintext"
)

// auditVerification is one run of `audit verify`.
type auditVerification struct {
	checkpoints, keyFiles []string
	shared, local, asJSON bool

	findings int
	heldTo   string // what the ends of the chains were held against, beside the checkpoints
}

func newAuditVerifyCommand() *cobra.Command {
	var v auditVerification
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check that no record was edited, removed, reordered or forged",
		Long: `Check the mac of every record in state_dir and its place in the chain, and say where each fault is.
It needs the journal's key, and works while the proxy runs. The exit status is 1 if there is a finding.

A chain cannot show that its end was cut off. So where 'pgepal install' has run, the ends are held against the copy
in PostgreSQL; they can also be held against what 'pgepal audit checkpoint' printed earlier.`,
		Example: `  pgepal audit verify
  pgepal audit verify --local --checkpoint checkpoints.jsonl
  pgepal audit verify --shared --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if v.shared && v.local {
				return usageError{errors.New("choose either --shared or --local")}
			}
			return v.run(cmd)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&v.checkpoints, "checkpoint", nil, "also hold the journal against the checkpoints in `FILE`; may be repeated")
	flags.StringArrayVar(&v.keyFiles, "key-file", nil, "take the key from `FILE` and not from the mapping; repeat it for proxies with keys of their own")
	flags.BoolVar(&v.local, "local", false, "do not connect to the database")
	flags.BoolVar(&v.shared, "shared", false, "verify the copy in PostgreSQL instead of state_dir")
	flags.BoolVar(&v.asJSON, "json", false, "print one JSON object a line: each finding, and then each chain")
	return cmd
}

func (v *auditVerification) run(cmd *cobra.Command) error {
	place, err := findJournal(cmd)
	if err != nil {
		return err
	}
	keys, err := v.keys(place)
	if err != nil {
		return err
	}
	verifier := audit.Verifier{Keys: keys, Checkpoints: v.checkpoints, Report: func(f audit.Finding) {
		v.findings++
		text := fmt.Sprintf("%s: %s: %s", f.Where, f.Problem, f.Message)
		if f.Lines > 1 {
			text += fmt.Sprintf(" (%d lines in a row)", f.Lines)
		}
		v.print(cmd, f, text)
	}}
	chains, err := v.verify(cmd, place, verifier)
	for _, c := range chains {
		text := fmt.Sprintf("Journal %s: %d authentic records, from %d to %d", c.Journal, c.Records, c.First, c.Last)
		if c.First > 1 && c.Expired >= c.First-1 {
			text += "; the earlier ones have expired"
		}
		v.print(cmd, c, text+".")
	}
	switch {
	case v.findings > 0:
		return errors.Join(fmt.Errorf("the journal is not as it was written; findings: %d", v.findings), err)
	case err != nil || v.asJSON:
	case v.heldTo != "":
		fmt.Fprintf(cmd.OutOrStdout(), "The journal is intact, and agrees with %s.\n", v.heldTo)
	case len(v.checkpoints) > 0:
		fmt.Fprintln(cmd.OutOrStdout(), "The journal is intact, and agrees with every checkpoint.")
	default:
		fmt.Fprintln(cmd.OutOrStdout(), "The journal is intact as far as it goes. To check its end too, use --checkpoint.")
	}
	return err
}

func (v *auditVerification) keys(place journalPlace) (keys [][]byte, err error) {
	if len(v.keyFiles) == 0 {
		key, err := place.key()
		return [][]byte{key}, err
	}
	for _, path := range v.keyFiles {
		key, err := journalfile.ReadKey(path)
		if err != nil {
			return nil, fmt.Errorf("--key-file: %w", err)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func (v *auditVerification) verify(cmd *cobra.Command, place journalPlace, verifier audit.Verifier) ([]audit.Chain, error) {
	ctx := cmd.Context()
	switch {
	case v.local:
		return verifier.Files(ctx, place.stateDir, nil)
	case v.shared:
		shared, err := place.connect(ctx)
		if err != nil {
			return nil, err
		}
		defer shared.Close()
		return verifier.Shared(ctx, shared)
	}
	shared, absent, fault := audit.CopyOf(ctx, place.stateDir, place.upstream)
	if shared != nil {
		defer shared.Close()
		v.heldTo = "the copy in PostgreSQL"
	} else if fault == nil && !errors.Is(absent, audit.ErrNotInstalled) {
		cmd.PrintErrf("pgepal: checking the files alone: %s\n", inert(plaintext.OneLine(absent.Error())))
	}
	chains, err := verifier.Files(ctx, place.stateDir, shared)
	return chains, errors.Join(err, fault)
}

func (v *auditVerification) print(cmd *cobra.Command, value any, text string) {
	if text = inert(text); v.asJSON {
		object, _ := journalfile.Marshal(value) // strings and numbers always encode
		text = string(object)
	}
	fmt.Fprintln(cmd.OutOrStdout(), text)
}
