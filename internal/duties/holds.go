package duties

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/schema"
)

// Scope is the rows of one subject, of one table, or of a subject in a table.
type Scope struct {
	Table   string `json:"table,omitempty"`
	Kind    string `json:"kind,omitempty"`
	Subject string `json:"subject,omitempty"`
	// Key narrows a report on a table to one row. It has the text of each column, as duties are listed.
	Key map[string]string `json:"-"`
}

// event returns the scope as the journal takes it: with the subject as a key, of which only a hash is kept.
func (sc Scope) event() (fields map[string]any, key map[string]string) {
	fields, key = map[string]any{}, sc.Key
	if sc.Table != "" {
		fields["table"] = sc.Table
	}
	if sc.Subject != "" {
		fields["subject_kind"], key = sc.Kind, map[string]string{sc.Kind: sc.Subject}
	}
	return fields, key
}

// Hold is a legal hold.
type Hold struct {
	Scope
	Reason string    `json:"reason"`
	Placed time.Time `json:"placed"`

	relation uint32
}

// Holds returns the legal holds, oldest first.
func (s *Store) Holds(ctx context.Context) ([]Hold, error) { return readHolds(ctx, s.pool) }

func readHolds(ctx context.Context, db schema.Querier) ([]Hold, error) {
	rows, _ := db.Query(ctx, `SELECT coalesce(table_name, ''), coalesce(subject_kind, ''), coalesce(subject, ''), reason, placed, coalesce(relation::oid, 0)
		FROM pgepal.holds ORDER BY id`)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (h Hold, err error) {
		err = row.Scan(&h.Table, &h.Kind, &h.Subject, &h.Reason, &h.Placed, &h.relation)
		h.Placed = h.Placed.UTC().Truncate(time.Second)
		return h, err
	})
}

// heldSQL returns SQL that is true of a row t which is under a hold.
// A hold on a kind of subject that the mapping no longer has counts for every kind, since any may be that one renamed.
func (b *batch) heldSQL(t *schema.Table, shape *schema.Shape) string {
	if len(b.holds) == 0 {
		return "false"
	}
	for _, ancestor := range t.Ancestry() {
		if slices.ContainsFunc(b.holds, func(h Hold) bool { return h.relation == ancestor.OID || h.Table == ancestor.Name.String() }) {
			return "true"
		}
	}
	name, kind := t.Subject()
	column, mapped := shape.Column(name), schema.Kinds(b.m)
	var kinds []string
	for _, h := range b.holds {
		if h.Subject != "" && (h.Kind == kind || !slices.Contains(mapped, h.Kind)) && !slices.Contains(kinds, schema.Literal(h.Kind)) {
			kinds = append(kinds, schema.Literal(h.Kind))
		}
	}
	switch {
	case name == "" || kinds == nil:
		return "false"
	case column == nil: // any row may be the subject's
		return "true"
	}
	return fmt.Sprintf("(%s IN (SELECT unnest(spellings) FROM pgepal.holds WHERE subject_kind IN (%s))) IS TRUE",
		spellingOf(column, "t."+schema.Identifier(name)), strings.Join(kinds, ", "))
}

// spellingOf returns SQL for text that is the same for equal values of a subject column.
func spellingOf(c *schema.Column, value string) string {
	switch {
	case strings.HasSuffix(c.Base, ".citext"):
		return "lower(" + value + "::text)"
	case c.Base == `pg_catalog."numeric"`:
		return "trim_scale(" + value + ")::text"
	}
	return value + "::text"
}

// subjectTable is a table that can hold rows of a subject.
type subjectTable struct {
	*schema.Table
	column   *schema.Column
	spelling string // of the subject in this column: 7 for 007, a UUID in lower case
}

func (s *Store) subjectTables(ctx context.Context, tx pgx.Tx, layout *schema.Layout, sc Scope) (tables []subjectTable, err error) {
	var kinds, types []string
	spellings := map[string]*string{} // by type; nil if the subject is no value of it
	for _, t := range layout.Tables {
		name, kind := t.Subject()
		if name != "" && !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
		if name == "" || kind != sc.Kind || t.Partitioned {
			continue
		}
		shape, err := schema.ReadShape(ctx, tx, t)
		if err != nil {
			return nil, err
		}
		column := shape.Column(name)
		if column == nil {
			return nil, fmt.Errorf("%s has no column %q, which the mapping gives as its subject; correct the mapping", t.Name, name)
		}
		if !slices.Contains(types, column.Type) {
			types = append(types, column.Type)
			if spellings[column.Type], err = spell(ctx, tx, column, sc.Subject); err != nil {
				return nil, err
			}
		}
		if spelling := spellings[column.Type]; spelling != nil {
			tables = append(tables, subjectTable{t, column, *spelling})
		}
	}
	switch {
	case kinds == nil:
		return nil, errors.New("no table of the mapping says whose data its rows are; give each a subject: COLUMN")
	case sc.Kind == "default" && !slices.Contains(kinds, sc.Kind):
		return nil, fmt.Errorf("name the kind of subject with --kind; the mapping has %s", strings.Join(schema.Kinds(s.m), ", "))
	case !slices.Contains(kinds, sc.Kind):
		return nil, fmt.Errorf("no table has subjects of the kind %q%s", sc.Kind, problem.Suggest(sc.Kind, kinds))
	case tables == nil:
		return nil, fmt.Errorf("%q is not the id of a subject: the subject columns are of type %s", sc.Subject, strings.Join(types, ", "))
	}
	return tables, nil
}

func spell(ctx context.Context, tx pgx.Tx, c *schema.Column, subject string) (spelling *string, err error) {
	// Without the modifier, by which a cast would cut or round the subject into somebody else.
	err = pgx.BeginFunc(ctx, tx, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, "SELECT "+spellingOf(c, "($1::text::"+c.Base+")"), subject).Scan(&spelling)
	})
	if state := sqlState(err); strings.HasPrefix(state, "22") || strings.HasPrefix(state, "23") {
		return nil, nil
	}
	return spelling, err
}

// Hold places a legal hold on a subject or a table. When it returns, no deletion that the hold forbids is under way.
func (s *Store) Hold(ctx context.Context, sc Scope, reason string) error {
	return s.Transact(ctx, true, func(tx pgx.Tx) error {
		layout, err := schema.ReadLayout(ctx, tx, s.m)
		if err != nil {
			return err
		}
		if sc.Subject == "" {
			var t *schema.Table
			if t, err = findTable(layout, sc.Table); err != nil {
				return err
			}
			sc.Table = t.Name.String()
			_, err = tx.Exec(ctx, `INSERT INTO pgepal.holds (relation, table_name, reason) VALUES ($1::oid, $2, $3)
				ON CONFLICT (relation) DO UPDATE SET table_name = excluded.table_name, reason = coalesce(nullif(excluded.reason, ''), holds.reason)`, t.OID, sc.Table, reason)
		} else {
			var spellings []string
			if spellings, err = s.spellings(ctx, tx, layout, sc); err != nil {
				return err
			}
			_, err = tx.Exec(ctx, `INSERT INTO pgepal.holds (subject_kind, subject, spellings, reason) VALUES ($1, $2, $3, $4)
				ON CONFLICT (subject_kind, subject) DO UPDATE SET spellings = excluded.spellings, reason = coalesce(nullif(excluded.reason, ''), holds.reason)`,
				sc.Kind, sc.Subject, spellings, reason)
		}
		if err != nil {
			return err
		}
		fields, key := sc.event()
		return announce(ctx, tx, "hold", fields, key)
	})
}

func (s *Store) spellings(ctx context.Context, tx pgx.Tx, layout *schema.Layout, sc Scope) ([]string, error) {
	tables, err := s.subjectTables(ctx, tx, layout, sc)
	all := []string{sc.Subject}
	for _, t := range tables {
		if !slices.Contains(all, t.spelling) {
			all = append(all, t.spelling)
		}
	}
	return all, err
}

// Release lifts a legal hold. What it held back is due again.
func (s *Store) Release(ctx context.Context, sc Scope) error {
	what := fmt.Sprintf("subject %q of the kind %q", sc.Subject, sc.Kind)
	if sc.Subject == "" {
		name, err := parseTable(sc.Table)
		if err != nil {
			return err
		}
		sc.Table, what = name.String(), "table "+name.String()
	}
	return s.Transact(ctx, true, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `DELETE FROM pgepal.holds
			WHERE table_name = $1 OR relation = to_regclass(nullif($1, '')) OR (subject_kind, subject) = ($2, $3)`, sc.Table, sc.Kind, sc.Subject)
		if err == nil && tag.RowsAffected() == 0 && sc.Subject != "" {
			tag, err = s.releaseOtherSpelling(ctx, tx, sc)
		}
		if err != nil {
			return err
		}
		if tag.RowsAffected() == 0 {
			return fmt.Errorf("there is no hold on %s; 'pgepal obligations holds' lists those there are", what)
		}
		// Those that another hold covers are held again when they are next looked at.
		if _, err := tx.Exec(ctx, `UPDATE pgepal.duties d SET state = 'pending', reason = NULL, attempts = 0, wake = d.due, released = now()
			WHERE d.relation IS NOT NULL AND d.wake < now() + interval '2 hours' AND `+legallyHeld); err != nil {
			return err
		}
		fields, key := sc.event()
		return announce(ctx, tx, "release", fields, key)
	})
}

// releaseOtherSpelling lifts a hold that was placed on the same subject in other words, such as 007 for 7.
func (s *Store) releaseOtherSpelling(ctx context.Context, tx pgx.Tx, sc Scope) (tag pgconn.CommandTag, err error) {
	layout, err := schema.ReadLayout(ctx, tx, s.m)
	if err != nil {
		return tag, err
	}
	tables, err := s.subjectTables(ctx, tx, layout, sc)
	if err != nil {
		return tag, err
	}
	var spellings []string
	for _, t := range tables {
		spellings = append(spellings, t.spelling)
	}
	return tx.Exec(ctx, "DELETE FROM pgepal.holds WHERE subject_kind = $1 AND spellings @> $2", sc.Kind, spellings)
}
