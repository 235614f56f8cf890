package duties

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/schema"
)

// CheckAgreed refuses unless every table of a kind can carry a duty.
func (s *Store) CheckAgreed(ctx context.Context, tx pgx.Tx, kind string, duty Agreed) error {
	layout, err := schema.ReadLayout(ctx, tx, s.m)
	if err != nil {
		return err
	}
	duty.Categories = s.m.Policy.Vocabulary().DataCategories().IDs()
	promises := []schema.Promise{{Terms: duty.Terms, Whole: true}}
	equipped, err := equippedTables(ctx, tx)
	if err != nil {
		return err
	}
	f, tables := findings{m: s.m}, tablesOfKind(layout, kind)
	if len(tables) == 0 {
		f.cannotKeep(duty.Obligation, "no table holds rows of the kind %q; give a subject to the tables under its views", kind)
	}
	for i, t := range tables {
		if t.Root() != t && s.m.Tables[t.Name] == nil && equipped.fingerprint(t) != "" {
			tables[i] = t.Root() // so that its partitions give one finding
		}
	}
	tables = slices.Compact(tables)
	if err := f.survey(ctx, tx, tables); err != nil {
		return err
	}
	for _, t := range tables {
		if err := f.checkTable(ctx, tx, t, promises, equipped.fingerprint(t) == ""); err != nil {
			return err
		}
	}
	if len(f.broken) == 0 {
		return nil
	}
	var reasons []string
	for _, finding := range f.broken {
		reasons = append(reasons, finding.Message)
	}
	return refusal(strings.Join(reasons, "\n"))
}

// equipment is the trigger that gives a relation's new rows their subjects' duties.
type equipment struct {
	Relation                  uint32
	Fingerprint, Kind, Column string
}

type equipments []equipment

// equippedTables returns the relations that have that trigger, and whose keys are followed.
func equippedTables(ctx context.Context, db schema.Querier) (equipments, error) {
	rows, _ := db.Query(ctx, `
		SELECT g.tgrelid, g.oid || ':' || g.xmin || ' ' || f.fingerprint, a[2], a[3]
		FROM pg_trigger g JOIN pgepal.followed f ON f.relation = g.tgrelid, LATERAL (SELECT `+schema.TriggerArguments+`) arguments (a)
		WHERE g.tgname = $1 AND g.tgenabled = 'A'`, schema.PreferencesTrigger)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[equipment])
}

// fingerprint changes whenever the trigger may have missed a row. It is empty if the table has none for its subject.
func (all equipments) fingerprint(t *schema.Table) string {
	column, kind := t.Subject()
	if i := slices.IndexFunc(all, func(e equipment) bool { return e.Relation == t.OID && e.Kind == kind && e.Column == column }); i >= 0 {
		return all[i].Fingerprint
	}
	return ""
}

// obliged reports whether anybody's terms have ever brought a duty.
func obliged(ctx context.Context, db schema.Querier) (on bool, err error) {
	err = db.QueryRow(ctx, "SELECT pgepal.obliged()").Scan(&on)
	return on, err
}

// Oblige turns on the triggers that give new rows their subjects' duties.
func Oblige(ctx context.Context, tx pgx.Tx) error {
	if on, err := obliged(ctx, tx); err != nil || on {
		return err
	}
	if _, err := tx.Exec(ctx, "LOCK TABLE pgepal.scheduled IN EXCLUSIVE MODE; SELECT pgepal.oblige()"); err != nil {
		return err
	}
	// Nobody has a duty yet, so no table has any to catch up with.
	equipped, err := equippedTables(ctx, tx)
	for _, e := range equipped {
		if err == nil {
			err = noteScheduled(ctx, tx, e.Relation, e.Fingerprint)
		}
	}
	return err
}

func noteScheduled(ctx context.Context, tx pgx.Tx, relation uint32, fingerprint string) error {
	_, err := tx.Exec(ctx, `INSERT INTO pgepal.scheduled VALUES ($1::oid, $2)
		ON CONFLICT (relation) DO UPDATE SET fingerprint = excluded.fingerprint`, relation, fingerprint)
	return err
}

// Rescheduled counts the duties that a change of terms has brought and ended.
type Rescheduled struct {
	Scheduled int64 `json:"duties_scheduled"`
	Cancelled int64 `json:"duties_cancelled"`
}

// Reschedule gives the rows of the subjects of a change the duties of their terms, and ends those of their earlier
// terms. A duty that both have keeps its date. A change that leaves the obligations as they are reads no table.
func (s *Store) Reschedule(ctx context.Context, tx pgx.Tx, kind string, change int64, sameObligations bool) (r Rescheduled, err error) {
	if on, err := obliged(ctx, tx); err != nil || !on {
		return r, err
	}
	// It takes the place of the subjects' last change, which may not be settled yet.
	if _, err := tx.Exec(ctx, `INSERT INTO pgepal.unsettled (change, kind, oldest)
		SELECT $1, $2, oldest FROM (SELECT pg_snapshot_xmin(pg_current_snapshot()) WHERE NOT $3
			UNION ALL SELECT oldest FROM pgepal.unsettled WHERE kind = $2 AND $3) u (oldest) ORDER BY oldest LIMIT 1`,
		change, kind, sameObligations); err != nil || sameObligations {
		return r, err
	}
	return s.reconcile(ctx, tx, kind, fmt.Sprintf("s.change = %d", change), "true")
}

// fewSubjects is how many subjects' rows are looked for one by one. A subject column need have no index, and the
// planner cannot know how many subjects a change has.
const fewSubjects = 10

// reconcile makes the duties of some subjects s those of their terms. It adds them only to some rows t.
func (s *Store) reconcile(ctx context.Context, tx pgx.Tx, kind, subjects, rows string) (r Rescheduled, err error) {
	var owes bool
	if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pgepal.subjects s JOIN pgepal.terms o ON o.id = s.terms WHERE `+subjects+` AND o.duties <> '{}')
		FROM set_config('enable_nestloop', (SELECT count(*) <= $1 FROM pgepal.subjects s WHERE `+subjects+`)::text, true)`, fewSubjects).Scan(&owes); err != nil {
		return r, err
	}
	tag, err := tx.Exec(ctx, `DELETE FROM pgepal.duties d USING pgepal.subjects s JOIN pgepal.terms o ON o.id = s.terms
		WHERE s.kind = $1 AND `+subjects+` AND d.person = ARRAY[s.kind, s.subject] AND d.person IS NOT NULL AND d.relation IS NOT NULL AND d.terms <> ALL (o.duties)`, kind)
	if r.Cancelled = tag.RowsAffected(); err == nil && owes {
		r.Scheduled, err = s.scheduleKind(ctx, tx, kind, subjects+" AND "+rows)
	}
	return r, err
}

// Unschedule ends the duties that a subject's own terms asked for.
func Unschedule(ctx context.Context, tx pgx.Tx, kind, subject string) (Rescheduled, error) {
	tag, err := tx.Exec(ctx, "DELETE FROM pgepal.duties WHERE person = ARRAY[$1, $2] AND relation IS NOT NULL", kind, subject)
	return Rescheduled{Cancelled: tag.RowsAffected()}, err
}

func (s *Store) scheduleKind(ctx context.Context, tx pgx.Tx, kind, which string) (total int64, err error) {
	layout, err := schema.ReadLayout(ctx, tx, s.m)
	if err != nil {
		return 0, err
	}
	for _, t := range tablesOfKind(layout, kind) {
		count, err := scheduleTable(ctx, tx, t, which)
		if err != nil {
			return 0, fmt.Errorf("scheduling the duties of %s: %w", t.Name, err)
		}
		total += count
	}
	return total, nil
}

// scheduleTable adds the duties that rows lack, where a condition holds of the row t and its subject s.
// It locks no row: a duty that outlives its row erases no other, since each is checked against the row's subject.
func scheduleTable(ctx context.Context, tx pgx.Tx, t *schema.Table, which string) (int64, error) {
	shape, err := watch(ctx, tx, t)
	if err != nil || shape == nil { // the table catches up when its triggers are back
		return 0, err
	}
	p, err := readPersonalTable(ctx, tx, t, shape)
	if err != nil {
		return 0, err
	}
	tag, err := tx.Exec(ctx, `
		INSERT INTO pgepal.duties (due, wake, relation, version, table_name, key, subject, person, terms)
		SELECT first, first, $1::oid, f.version, $2, f.key, f.subject, ARRAY[$3::text, f.subject], owed
		FROM (SELECT `+shape.KeyOf("t")+`, t.xmin, s.subject, o.duties
			FROM pgepal.subjects s JOIN pgepal.terms o ON o.id = s.terms JOIN ONLY `+t.SQL()+` t ON `+p.typ.Finds(p.column, "s.spelling")+`
			WHERE s.kind = $3 AND o.duties <> '{}' AND `+which+` OFFSET 0) f (key, version, subject, duties),
			unnest(f.duties) owed, pgepal.agreed_due(owed, statement_timestamp()) first
		WHERE first IS DISTINCT FROM 'infinity' AND NOT EXISTS (
			SELECT FROM pgepal.duties d WHERE d.relation = $1::oid AND d.key = f.key AND d.terms = owed AND d.person = ARRAY[$3::text, f.subject] OFFSET 0)
		ORDER BY first`, // so that all are found before any is added, which a plan for few duties would read again for each row
		t.OID, t.Root().Name.String(), p.kind)
	return tag.RowsAffected(), err
}
