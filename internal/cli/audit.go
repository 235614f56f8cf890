package cli

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func newAuditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit",
		Short: "Read, verify and replay the journal",
		Example: `  pgepal audit list --denied
  pgepal audit verify`,
	}
	cmd.AddCommand(newAuditListCommand())
	cmd.AddCommand(newAuditVerifyCommand())
	cmd.AddCommand(newAuditReplayCommand())
	cmd.AddCommand(newAuditCheckpointCommand())
	cmd.AddCommand(newAuditShipCommand())
	return cmd
}

// journalPlace is where a command finds the journal. Each part of the mapping is read only if it is needed,
// so that the journal stays within reach when the policy is broken or a secret is not at hand.
type journalPlace struct{ mapping, stateDir string }

func findJournal(cmd *cobra.Command) (p journalPlace, err error) {
	if p.mapping, err = configPath(cmd); err == nil {
		p.stateDir, err = mapping.StateDir(p.mapping)
	}
	return p, err
}

func (p journalPlace) key() ([]byte, error) {
	settings, err := mapping.AuditOf(p.mapping)
	if err != nil {
		return nil, err
	}
	return audit.Key(p.stateDir, settings)
}

func (p journalPlace) upstream() (string, error) { return mapping.UpstreamOf(p.mapping) }

func (p journalPlace) connect(ctx context.Context) (*audit.Copy, error) {
	upstream, err := p.upstream()
	if err != nil {
		return nil, err
	}
	return audit.Connect(ctx, upstream)
}

func newAuditCheckpointCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "checkpoint",
		Short: "Print where the journal ends, to keep elsewhere",
		Long: `Print the seq and mac of the last record of each chain, a line each. Keep them where the proxy's host cannot
change them: 'audit verify --checkpoint' then finds a tail that was cut or rewritten, even by someone who has the key.
A file may hold any number of checkpoints. This needs neither the key nor the database.`,
		Example: "  pgepal audit checkpoint >> checkpoints.jsonl",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			place, err := findJournal(cmd)
			if err != nil {
				return err
			}
			return audit.WriteCheckpoint(cmd.OutOrStdout(), place.stateDir)
		},
	}
}

func newAuditShipCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "ship",
		Short: "Send the records that the copy in PostgreSQL lacks",
		Long: `Send the records of state_dir that pgepal.journal lacks. A running proxy does this by itself, so this is for
the state_dir of one that will not start again. It is safe at any time: no record is stored twice.`,
		Example: "  pgepal audit ship",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			place, err := findJournal(cmd)
			if err != nil {
				return err
			}
			key, err := place.key()
			if err != nil {
				return err
			}
			upstream, err := place.upstream()
			if err != nil {
				return err
			}
			added, err := audit.Ship(cmd.Context(), place.stateDir, key, upstream, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
			if err == nil || added > 0 {
				fmt.Fprintf(cmd.OutOrStdout(), "Records shipped: %d\n", added)
			}
			return err
		},
	}
}
