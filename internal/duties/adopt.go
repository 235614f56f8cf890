package duties

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// Adoption asks that a table's rows get the duties which a rule would have given them when they were stored.
type Adoption struct {
	Table  string
	Column string // when each row was stored
	Rule   string // may be empty if only one rule gives the table's rows duties
	DryRun bool
}

// Adopted is the outcome of an adoption.
type Adopted struct {
	Rule    string
	Duties  int64
	Due     int64 // of those, how many are due already
	Undated int64 // rows that were passed over, because the column is NULL or infinite
}

// Adopt gives each row those of the rule's duties that it lacks. It works in batches, and can be repeated.
func (s *Store) Adopt(ctx context.Context, a Adoption) (total Adopted, err error) {
	layout, err := schema.ReadLayout(ctx, s.pool, s.m)
	if err != nil {
		return total, err
	}
	named, err := findTable(layout, a.Table)
	if err != nil {
		return total, err
	}
	promises := schema.NewPromises(s.m)
	if total.Rule, err = chooseRule(named, promises.On(named), a.Rule); err != nil {
		return total, err
	}
	for _, t := range holders(named) {
		owed := slices.DeleteFunc(promises.On(t), func(p schema.Promise) bool { return !adoptable(p) || p.Rule != total.Rule })
		if err := s.adoptRows(ctx, t, a, owed, &total); err != nil {
			return total, err
		}
	}
	if a.DryRun {
		return total, nil
	}
	return total, s.Transact(ctx, true, func(tx pgx.Tx) error {
		return announce(ctx, tx, "adopt", map[string]any{"table": named.Name.String(), "column": a.Column, "rule": total.Rule, "duties": total.Duties}, nil)
	})
}

// adoptable reports whether every row that a rule let be stored would have the duty.
func adoptable(p schema.Promise) bool { return p.Bound() && p.On != mapping.OnAccessed }

func chooseRule(t *schema.Table, promises []schema.Promise, asked string) (string, error) {
	var rules []string
	for _, p := range promises {
		if adoptable(p) && !slices.Contains(rules, p.Rule) {
			rules = append(rules, p.Rule)
		}
	}
	switch {
	case len(rules) == 0:
		return "", fmt.Errorf("no rule gives a stored row of %s a duty, so there is nothing to adopt", t.Name)
	case asked == "" && len(rules) == 1:
		return rules[0], nil
	case asked == "":
		return "", fmt.Errorf("several rules give rows of %s duties; choose one with --rule: %s", t.Name, strings.Join(rules, ", "))
	case !slices.Contains(rules, asked):
		return "", fmt.Errorf("rule %q gives rows of %s no duty%s", asked, t.Name, problem.Suggest(asked, rules))
	}
	return asked, nil
}

func (s *Store) adoptRows(ctx context.Context, t *schema.Table, a Adoption, owed []schema.Promise, total *Adopted) error {
	// The keys are read in a transaction of their own, and each batch looks at its rows afresh.
	reading, err := s.begin(ctx, patiently)
	if err != nil {
		return err
	}
	defer func() { _ = reading.Rollback(ctx) }() // it only reads
	f := findings{m: s.m}
	if err := f.survey(ctx, reading, []*schema.Table{t}); err != nil {
		return err
	}
	shape := f.shapes[t.Root().OID]
	if err := checkDateColumn(t, shape, a.Column); err != nil {
		return err
	}
	if err := f.checkTable(ctx, reading, t, owed, false); err != nil {
		return err
	} else if len(f.broken) > 0 {
		return f.broken
	}
	terms := []schema.Terms{}
	for _, p := range owed {
		terms = append(terms, p.Terms)
	}
	if _, err := reading.Exec(ctx, "DECLARE keys CURSOR FOR SELECT "+shape.KeyOf("t")+" FROM ONLY "+t.SQL()+" t"); err != nil {
		return err
	}
	for {
		keys, err := collect[json.RawMessage](ctx, reading, fmt.Sprintf("FETCH %d FROM keys", 4*batchSize))
		if err != nil || len(keys) == 0 {
			return err
		}
		for tries := 0; ; tries++ {
			if err = s.adoptBatch(ctx, t, a, terms, keys, total); !describesLock(err) || tries == int(patiently/briefly) {
				break
			}
		}
		if err != nil {
			return fmt.Errorf("adopting rows of %s: %s", t.Name, describe(err))
		}
	}
}

func checkDateColumn(t *schema.Table, shape *schema.Shape, name string) error {
	var dates []string
	for _, c := range shape.Columns {
		if (c.Type == "date" || strings.HasPrefix(c.Type, "timestamp")) && !strings.HasSuffix(c.Type, "]") {
			dates = append(dates, c.Name)
		}
	}
	if slices.Contains(dates, name) {
		return nil
	}
	return fmt.Errorf("%s has no date or timestamp column %q%s", t.Name, name, problem.Suggest(name, dates))
}

func (s *Store) adoptBatch(ctx context.Context, t *schema.Table, a Adoption, terms []schema.Terms, keys []json.RawMessage, total *Adopted) error {
	tx, err := s.begin(ctx, briefly)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }() // a dry run ends this way
	shape, err := watch(ctx, tx, t)
	if err != nil {
		return err
	} else if shape == nil {
		return refusal(heldByTriggers)
	}
	// This fails each transaction whose snapshot is too old to show the new duties, if it deletes a row or changes a key.
	if _, err := tx.Exec(ctx, "UPDATE pgepal.tracked SET adoptions = adoptions + 1 WHERE relation = $1::oid", t.Root().OID); err != nil {
		return err
	}
	subject, _ := t.Subject()
	var duties, due, undated int64
	err = tx.QueryRow(ctx, `
		WITH found (key, version, subject, stored) AS (
			SELECT k.key, t.xmin, `+shape.TextOf("t", subject)+`, t.`+schema.Identifier(a.Column)+`::timestamptz
			FROM jsonb_array_elements($1) k (key) JOIN ONLY `+t.SQL()+` t ON `+shape.Matches("t", "k.key")+` FOR SHARE OF t
		), made AS (
			INSERT INTO pgepal.duties (due, wake, relation, version, table_name, key, subject, terms)
			SELECT first, first, $2::oid, f.version, $3, f.key, f.subject, owed
			FROM found f, jsonb_array_elements($4) owed, pgepal.first_due(owed, CASE WHEN isfinite(f.stored) THEN f.stored END) first
			WHERE isfinite(f.stored) AND first IS DISTINCT FROM 'infinity' AND NOT EXISTS (
				SELECT FROM pgepal.duties d WHERE d.relation = $2::oid AND d.key = f.key AND d.person IS NULL
					AND d.terms->'obligation' = owed->'obligation' AND d.terms->'on' = owed->'on' OFFSET 0)
			RETURNING due
		)
		SELECT count(*), count(*) FILTER (WHERE due <= now()), (SELECT count(*) FROM found WHERE isfinite(stored) IS NOT TRUE) FROM made`,
		keys, t.OID, t.Root().Name.String(), terms).Scan(&duties, &due, &undated)
	if err == nil && !a.DryRun {
		err = tx.Commit(ctx)
	}
	if err == nil {
		total.Duties, total.Due, total.Undated = total.Duties+duties, total.Due+due, total.Undated+undated
	}
	return err
}
