package duties

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// The states of a duty.
const (
	Pending = "pending"
	Held    = "held"
	Done    = "done"
	Failed  = "failed"
)

// Why a duty is held.
const (
	legalHold        = "legal hold"
	heldByCascade    = legalHold + " on a row of %s, which a foreign key would reach"
	heldByTriggers   = "the table's triggers or primary key are missing or disabled; run 'pgepal install'"
	heldBySubject    = "under this mapping the row is not that of the subject whose preferences asked for this; see 'pgepal preferences show --help'"
	heldAsUnverified = "the row changed while the triggers may not have fired, and may be another; see 'pgepal obligations confirm --help'"
)

// SQL over a duty d.
const (
	deadline    = `(greatest(d.due, d.created, d.released) + make_interval(secs => (d.terms->>'max_delay')::float8))`
	legallyHeld = `(d.state = 'held' AND d.reason LIKE '` + legalHold + `%')`
	isEraser    = `(d.terms->>'do' IN ('delete', 'anonymize'))`
	afterNow    = `(statement_timestamp() + make_interval(secs => (d.terms->>'after')::float8))`
	// eventFields go into the journal, so they hold nothing of the row.
	eventFields = `jsonb_strip_nulls(jsonb_build_object('duty', d.id, 'obligation', d.terms->'obligation', 'rule', d.terms->'rule',
		'do', d.terms->'do', 'on', d.terms->'on', 'table', d.table_name, 'due', d.due, 'statement_reference', d.context->'reference'))`
)

// occur parts due duties from their rows, and returns them. One that repeats stays, and a copy is returned.
// Repetitions that were missed are made up for once.
func occur(ctx context.Context, tx pgx.Tx, ids []int64) ([]int64, error) {
	return collect[int64](ctx, tx, `
		WITH d AS (
			SELECT d.*, next, CASE WHEN next IS NOT NULL THEN pgepal.in_force(d.terms, d.created, next)
				ELSE d.relation IS NOT NULL AND d.terms->>'on' = ANY ($2) AND NOT d.terms ? 'once' END AS repeats
			FROM pgepal.duties d,
				greatest((d.terms->>'every')::float8, CASE WHEN d.terms ? 'every' THEN 1 END) period,
				LATERAL (SELECT d.due + make_interval(secs => period * (1 + greatest(0, floor(extract(epoch FROM clock_timestamp() - d.due) / period))))) n (next)
			WHERE d.id = ANY ($1)
		), copied AS (
			INSERT INTO pgepal.duties (created, due, wake, released, origin, violated, table_name, key, subject, terms, context)
			SELECT created, due, due, released, origin, violated, table_name, key, subject, terms - 'every', context FROM d WHERE repeats
			RETURNING id
		), kept AS (
			UPDATE pgepal.duties u SET due = d.next, wake = d.next, attempts = 0, violated = false, state = 'pending', reason = NULL
			FROM d WHERE u.id = d.id AND d.repeats
		), parted AS (
			UPDATE pgepal.duties u SET relation = NULL, wake = d.due, terms = d.terms - 'every', attempts = 0, state = 'pending', reason = NULL
			FROM d WHERE u.id = d.id AND NOT d.repeats
			RETURNING u.id
		)
		SELECT id FROM copied UNION ALL SELECT id FROM parted`, ids, mapping.ReportedTriggers())
}

// finish marks duties as done, and forgets whose they were.
func (s *Store) finish(ctx context.Context, tx pgx.Tx, ids []int64) error {
	if err := s.noteLate(ctx, tx, ids); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `
		WITH finished AS (
			UPDATE pgepal.duties SET state = 'done', done = clock_timestamp(), wake = NULL, delivery = NULL, reason = NULL, key = NULL, subject = NULL,
				person = NULL, terms = CASE WHEN terms->>'rule' = '`+schema.AgreedRule+`' THEN terms - 'parameters' ELSE terms END -- which have an address
			WHERE id = ANY ($1))
		INSERT INTO pgepal.outbox (kind, fields, key)
		SELECT 'duty', `+eventFields+`, d.key FROM pgepal.duties d WHERE d.id = ANY ($1) ORDER BY d.id`, ids)
	return err
}

// postpone leaves duties for later: a second, then twice as long each time up to an hour, and never past
// the moment at which they become late.
func (s *Store) postpone(ctx context.Context, tx pgx.Tx, ids []int64, state, reason string) error {
	_, err := tx.Exec(ctx, `
		UPDATE pgepal.duties d SET state = $2, reason = $3, attempts = d.attempts + 1, wake = CASE WHEN d.wake IS NOT NULL THEN least(
			clock_timestamp() + make_interval(secs => least(3600, 2 ^ least(d.attempts, 12))),
			CASE WHEN `+deadline+` > clock_timestamp() THEN `+deadline+` END) END
		WHERE d.id = ANY ($1)`, ids, state, reason)
	if err != nil {
		return err
	}
	return s.noteLate(ctx, tx, ids)
}

// noteLate journals those of the duties that are late for the first time, and fires `on: violation` for them.
// A duty that is itself the answer to a violation fires nothing, so that a dead webhook starts no avalanche.
func (s *Store) noteLate(ctx context.Context, tx pgx.Tx, ids []int64) error {
	late, err := collect[int64](ctx, tx, `
		WITH late AS (
			UPDATE pgepal.duties d SET violated = true
			WHERE d.id = ANY ($1) AND NOT d.violated AND NOT `+legallyHeld+` AND `+deadline+` <= clock_timestamp()
			RETURNING d.*
		), noted AS (INSERT INTO pgepal.outbox (kind, fields, key) SELECT 'violation', `+eventFields+`, d.key FROM late d ORDER BY d.id)
		SELECT id FROM late WHERE terms->>'on' <> 'violation'`, ids)
	if err != nil || len(late) == 0 {
		return err
	}
	answers, err := s.violationTerms()
	if err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, `
		INSERT INTO pgepal.duties (due, wake, table_name, key, subject, terms, context)
		SELECT first, first, d.table_name, d.key, d.subject,
			answer || jsonb_strip_nulls(jsonb_build_object('purposes', d.terms->'purposes', 'categories', d.terms->'categories')),
			jsonb_build_object('late', d.terms->'obligation')
		FROM pgepal.duties d JOIN jsonb_array_elements($2::jsonb) answer ON answer->'rule' = d.terms->'rule',
			pgepal.first_due(answer, statement_timestamp()) first
		WHERE d.id = ANY ($1) AND first < 'infinity'`, late, answers); err != nil {
		return err
	}
	// A deletion that waits for a violation was recorded with the late duty, by the same statement.
	_, err = tx.Exec(ctx, `
		UPDATE pgepal.duties d SET due = `+afterNow+`, wake = `+afterNow+` FROM pgepal.duties late
		WHERE late.id = ANY ($1) AND d.relation = ANY (ARRAY(SELECT relation FROM pgepal.followed)) AND d.key = late.key
			AND (d.table_name, d.created, d.terms->'rule') = (late.table_name, late.created, late.terms->'rule')
			AND d.due IS NULL AND d.terms->>'on' = 'violation' AND pgepal.in_force(d.terms, d.created, statement_timestamp())`, late)
	return err
}

// violationTerms returns, as JSON, what each rule owes for a late duty, but for the actions that need a row.
func (s *Store) violationTerms() (string, error) {
	all := []schema.Terms{}
	for _, rule := range s.m.Policy.Rules() {
		for _, o := range rule.Obligations {
			if entry := s.m.Obligations[o.ID]; entry != nil && entry.Fires(mapping.OnViolation) && !entry.Erases() {
				terms, err := schema.TermsOf(entry, rule.ID, o, mapping.OnViolation)
				if err != nil {
					return "", fmt.Errorf("obligation %s: %w", o.ID, err)
				}
				all = append(all, terms)
			}
		}
	}
	text, err := json.Marshal(all)
	return string(text), err
}

// announce puts an event into the outbox.
func announce(ctx context.Context, tx pgx.Tx, kind string, fields map[string]any, key map[string]string) error {
	_, err := tx.Exec(ctx, "INSERT INTO pgepal.outbox (kind, fields, key) VALUES ($1, $2, $3)", kind, fields, key)
	return err
}

// flush moves the outbox into the journal. A crash between the two writes repeats a record, and loses none.
func (s *Store) flush(ctx context.Context) error {
	for more := true; more; {
		err := pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
			rows, _ := tx.Query(ctx, `
				WITH taken AS (
					DELETE FROM pgepal.outbox WHERE id = ANY (ARRAY(SELECT id FROM pgepal.outbox ORDER BY id LIMIT $1 FOR UPDATE SKIP LOCKED))
					RETURNING *)
				SELECT kind, fields, key FROM taken ORDER BY id`, batchSize)
			events, err := pgx.CollectRows(rows, pgx.RowToStructByPos[event])
			if more = len(events) == batchSize; err != nil || len(events) == 0 {
				return err
			}
			for _, e := range events {
				if table, _ := e.Fields["table"].(string); e.Key != nil {
					e.Fields["key_hash"] = s.journal.HashKey(table, e.Key)
				}
				if err := s.journal.Event(e.Kind, e.Fields); err != nil {
					return err
				}
			}
			return s.journal.Sync()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

type event struct {
	Kind   string
	Fields map[string]any
	Key    map[string]string
}
