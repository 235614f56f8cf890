package cli

import (
	"bufio"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// rememberedReplays bounds the answers that are kept, since most records repeat an earlier one.
const rememberedReplays = 20_000

// forceKinds are the kinds of record that say which files are in force.
var forceKinds = []string{journalfile.Start, journalfile.Expiry, "reload"}

// auditReplay is one run of `audit replay`.
type auditReplay struct {
	auditListing
	policy string

	replayer *enforce.Replayer
	inForce  map[string]enforce.InForce // by journal
	known    map[[sha256.Size]byte][]enforce.Difference
	groups   replayGroups
	// differing counts the records that have a difference, and foreign those decided under a policy that is not at hand.
	differing, foreign int64
}

func newAuditReplayCommand() *cobra.Command {
	r := auditReplay{inForce: map[string]enforce.InForce{}, known: map[[sha256.Size]byte][]enforce.Difference{}}
	cmd := &cobra.Command{
		Use:   "replay --policy F",
		Short: "Say which recorded statements a new policy would treat differently",
		Long: `Replay decides the journal's statements again under another policy, with the login, purposes and attributes that
were recorded, and groups those that would be denied, allowed, filtered, masked or obliged differently.
Where the answer depends on something that the record does not hold, it says so. It needs no database without --shared.

Leave the policy in force where the mapping names it, and write the new one beside it: only the old file can tell
which rows a statement had. A statement that was allowed without obligations is recorded only with audit: {record: all}.

The exit status is 0 if nothing would change, and 1 if something would or may.`,
		Example: `  pgepal audit replay --policy new-policy.xml
  pgepal audit replay --policy new-policy.xml --since 7d --login storefront --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if r.policy == "" {
				return usageError{errors.New("name the new policy's file, with --policy")}
			}
			r.filter.kinds = []string{journalfile.Statement}
			if err := r.filter.prepare(time.Now()); err != nil {
				return usageError{err}
			}
			return r.run(cmd)
		},
	}
	cmd.Flags().StringVar(&r.policy, "policy", "", "the new policy's `FILE`, in YAML or XML")
	cmd.Flags().BoolVar(&r.asJSON, "json", false, "print one JSON object for each group")
	cmd.Flags().BoolVar(&r.shared, "shared", false, "read the copy in PostgreSQL, which has the records of every proxy")
	r.filter.addFlags(cmd)
	return cmd
}

func (r *auditReplay) run(cmd *cobra.Command) error {
	place, err := findJournal(cmd)
	if err != nil {
		return err
	}
	proposed, err := mapping.LoadOffline(place.mapping, r.policy)
	if err != nil {
		return err
	}
	current, _ := mapping.LoadOffline(place.mapping, "") // without it, less can be told, and the summary says so
	r.replayer = enforce.NewReplayer(proposed, current)
	defer r.replayer.Close()
	source, pass, done, err := r.open(cmd.Context(), place, append(slices.Clone(forceKinds), journalfile.Statement))
	if err != nil {
		return err
	}
	defer done()
	if err := r.list(cmd.Context(), r.notingForce(pass()), r.replay, cmd.ErrOrStderr()); err != nil {
		return err
	}
	out := bufio.NewWriter(cmd.OutOrStdout())
	if err := r.groups.write(out, r.asJSON, paletteFor(cmd.OutOrStdout())); err != nil {
		return err
	}
	if err := out.Flush(); err != nil {
		return err
	}
	return r.summarise(cmd, source, proposed.Audit.RecordAll)
}

// notingForce passes lines on, and keeps track of the files that each proxy has in force.
func (r *auditReplay) notingForce(lines journalLines) journalLines {
	return func(yield func(*journalfile.Line, error) bool) {
		for line, err := range lines {
			if err == nil && line.Err == nil && slices.Contains(forceKinds, line.Kind) {
				var files enforce.InForce
				_ = json.Unmarshal(line.Text, &files) // zero is unknown
				r.inForce[line.Journal] = files
			}
			if !yield(line, err) {
				return
			}
		}
	}
}

func (r *auditReplay) replay(e *auditEntry) error {
	under := r.inForce[e.Journal]
	key, err := r.keyOf(e.record, under)
	if err != nil {
		return err
	}
	differences, known := r.known[key]
	if !known {
		if len(r.known) >= rememberedReplays {
			clear(r.known)
		}
		differences = r.replayer.Replay(&e.record, under)
		r.known[key] = differences
	}
	if len(differences) > 0 {
		r.differing++
	}
	if e.record.UserCategory != "" && !r.replayer.Knows(&e.record, under) {
		r.foreign++
	}
	for _, d := range differences {
		r.groups.add(&e.record, d)
	}
	return nil
}

// keyOf is equal for records that differ only in what no policy can see.
func (r *auditReplay) keyOf(record obligations.Record, under enforce.InForce) ([sha256.Size]byte, error) {
	record.Reference, record.Statement = "", under.Policy+under.Vocabulary
	if address, err := netip.ParseAddrPort(record.Address); err == nil {
		record.Address = address.Addr().String()
	}
	if !r.replayer.ReadsClock() {
		record.Time = time.Time{}
	}
	text, err := record.MarshalJSON()
	return sha256.Sum256(text), err
}

// summarise goes to standard error, which leaves only groups on standard output.
func (r *auditReplay) summarise(cmd *cobra.Command, source string, recordsAll bool) error {
	replayed := counted(int64(r.shown), "recorded statement", "recorded statements")
	if r.shown == 0 {
		cmd.PrintErrf("No statement in %s matches, so there is nothing to replay.\n", source)
	}
	if !recordsAll {
		cmd.PrintErrln("Statements that were allowed without obligations or masks are not in the journal. To replay those too, set audit: {record: all}.")
	}
	if r.foreign > 0 {
		cmd.PrintErrf("The policy of %s is neither the mapping's nor the new one, so a row condition that has been dropped since is not seen.\n",
			counted(r.foreign, "statement", "statements"))
	}
	switch {
	case r.unreadable > 0:
		return errors.New("part of the journal could not be read, so the replay may be incomplete")
	case r.differing > 0:
		return fmt.Errorf("%s would or may treat %d of %s differently", r.policy, r.differing, replayed)
	case r.shown > 0 && !r.asJSON:
		fmt.Fprintf(cmd.OutOrStdout(), "No difference in %s.\n", replayed)
	}
	return nil
}
