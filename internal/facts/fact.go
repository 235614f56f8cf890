package facts

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/obligations"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Fact is something that a user or a project has done.
type Fact struct {
	Kind string `json:"kind"`
	ID   string `json:"id,omitempty"`
	// User is a role, or with an Issuer, the subject of that issuer's credentials.
	User   string `json:"user,omitempty"`
	Issuer string `json:"issuer,omitempty"`
	// Project takes the place of User for register_project.
	Project string    `json:"project,omitempty"`
	Since   time.Time `json:"since,omitzero"`
	Until   time.Time `json:"until,omitzero"`
}

// InvalidError is a mistake in a Fact that was given.
type InvalidError struct{ error }

// ErrNoSuchFact is what Remove says of a fact that is not stored.
var ErrNoSuchFact = errors.New("there is no such fact")

// Kinds lists the kinds of fact.
var Kinds = []string{"agreement", "payment", "fill_in_form", Signed, "register_user", RegisterProject}

func (f Fact) String() string { return engine.Requirement{Kind: f.Kind, ID: f.ID}.String() }

func invalid(format string, args ...any) error { return InvalidError{fmt.Errorf(format, args...)} }

func unknownKind(kind string) error {
	if name, rest, isCall := strings.Cut(kind, "("); isCall && slices.Contains(Kinds, name) {
		return invalid("give the kind and the id apart, without brackets: %s", strings.TrimSpace(fmt.Sprintf("%s %.80s", name, strings.Trim(rest, `"')`))))
	}
	return invalid("there is no kind of fact %.80q%s", kind, problem.Suggest(kind, Kinds))
}

// wellFormed checks what does not depend on the mapping, so that a fact can be removed after the policy has dropped it.
func (f Fact) wellFormed() error {
	all := f.ID + f.User + f.Issuer + f.Project
	switch registers := strings.HasPrefix(f.Kind, "register_"); {
	case !slices.Contains(Kinds, f.Kind):
		return unknownKind(f.Kind)
	case !utf8.ValidString(all) || strings.ContainsRune(all, 0) || len(all) > 2000:
		return invalid("a fact's names are text in UTF-8, of at most 2000 bytes together")
	case registers && f.ID != "":
		return invalid("%s takes no id", f.Kind)
	case !registers && f.ID == "":
		return invalid("%s needs the id that the policy gives it", f.Kind)
	case f.Kind == RegisterProject && (f.Project == "" || f.User != "" || f.Issuer != ""):
		return invalid("%s needs a project, and no user", f.Kind)
	case f.Kind != RegisterProject && (f.User == "" || f.Project != ""):
		return invalid("%s needs a user, and no project", f.Kind)
	}
	return nil
}

// meaningful refuses a fact that could never count, since a slip would otherwise pass unseen.
func (f Fact) meaningful(m *mapping.Mapping) error {
	var ids []string
	for _, r := range m.Policy.Requirements() {
		if r.Kind == f.Kind {
			ids = append(ids, r.ID)
		}
	}
	switch {
	case ids == nil:
		return invalid("the policy %s never requires %s", m.Policy.ID(), f.Kind)
	case !slices.Contains(ids, f.ID):
		return invalid("the policy %s requires no %s %q%s", m.Policy.ID(), f.Kind, f.ID, problem.Suggest(f.ID, ids))
	case f.Issuer != "" && m.Issuers[f.Issuer] == nil:
		return invalid("the mapping has no issuer %q%s", f.Issuer, problem.Suggest(f.Issuer, slices.Sorted(maps.Keys(m.Issuers))))
	case f.Project != "" && m.Projects[f.Project] == nil:
		return invalid("the mapping has no project %q%s", f.Project, problem.Suggest(f.Project, slices.Sorted(maps.Keys(m.Projects))))
	case !f.Until.IsZero() && f.Until.Before(time.Now()):
		return invalid("until is in the past")
	}
	return nil
}

// Holder returns what the journal has in place of the subject of a credential.
func Holder(journal *obligations.Journal, issuer, subject string) string {
	return journal.HashKey("pgepal.holders", map[string]string{"issuer": issuer, "subject": subject})
}

// record is written before the change commits: a record too many does less harm than a change without one.
func (f Fact) record(journal *obligations.Journal, change string) error {
	fields := map[string]any{"change": change, "requirement": f.String()}
	switch {
	case f.Project != "":
		fields["project"] = f.Project
	case f.Issuer != "":
		fields["issuer"], fields["holder"] = f.Issuer, Holder(journal, f.Issuer, f.User)
	default:
		fields["login"] = f.User
	}
	if !f.Until.IsZero() {
		fields["until"] = f.Until.UTC()
	}
	return journal.Event("fact", fields)
}

// Add stores and journals a fact. Adding one again changes only its Until.
func (s *Store) Add(ctx context.Context, m *mapping.Mapping, journal *obligations.Journal, f Fact) error {
	if err := cmp.Or(f.wellFormed(), f.meaningful(m)); err != nil {
		return err
	}
	var until *time.Time
	if !f.Until.IsZero() {
		until = &f.Until
	}
	return s.transact(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `INSERT INTO pgepal.facts (issuer, holder, kind, id, until) VALUES ($1, $2, $3, $4, $5)
			ON CONFLICT (holder, issuer, kind, id) DO UPDATE SET until = excluded.until`, f.Issuer, f.User+f.Project, f.Kind, f.ID, until); err != nil {
			return err
		}
		return f.record(journal, "added")
	})
}

// Remove takes a fact back, and journals that.
func (s *Store) Remove(ctx context.Context, journal *obligations.Journal, f Fact) error {
	if err := f.wellFormed(); err != nil {
		return err
	}
	return s.transact(ctx, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, "DELETE FROM pgepal.facts WHERE (issuer, holder, kind, id) = ($1, $2, $3, $4)", f.Issuer, f.User+f.Project, f.Kind, f.ID)
		if err == nil && tag.RowsAffected() == 0 {
			err = ErrNoSuchFact
		}
		if err != nil {
			return err
		}
		return f.record(journal, "removed")
	})
}

// List calls each with the facts that have every name that like has, by holder, and stops at its first error.
func (s *Store) List(ctx context.Context, like Fact, each func(Fact) error) error {
	if like.Kind != "" && !slices.Contains(Kinds, like.Kind) {
		return unknownKind(like.Kind)
	}
	rows, _ := s.pool.Query(ctx, `SELECT issuer, holder, kind, id, since, until FROM pgepal.facts
		WHERE $1 IN ('', issuer) AND $2 IN ('', kind) AND $3 IN ('', id)
			AND ($4 = '' OR holder = $4 AND kind <> 'register_project') AND ($5 = '' OR holder = $5 AND kind = 'register_project')
		ORDER BY holder, issuer, kind, id`, like.Issuer, like.Kind, like.ID, like.User, like.Project)
	var f Fact
	var until *time.Time
	_, err := pgx.ForEachRow(rows, []any{&f.Issuer, &f.User, &f.Kind, &f.ID, &f.Since, &until}, func() error {
		found := f
		if found.Since = f.Since.UTC(); until != nil {
			found.Until = until.UTC()
		}
		if found.Kind == RegisterProject {
			found.Project, found.User = f.User, ""
		}
		return each(found)
	})
	return withCure(err)
}
