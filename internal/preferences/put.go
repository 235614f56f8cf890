package preferences

import (
	"context"
	"time"
)

// agreement is one subject's new terms.
type agreement struct {
	spellings
	terms  int32
	agreed *time.Time // nil is now
}

// integerSpelt is SQL for the integer that an integer column prints as g.spelling, or NULL.
const integerSpelt = `CASE WHEN g.spelling ~ '^(0|-?[1-9][0-9]{0,18})$' THEN
	CASE WHEN g.spelling::numeric BETWEEN -9223372036854775808 AND 9223372036854775807 THEN g.spelling::bigint END END`

// put makes terms those in force, under every spelling that their subjects have or had.
func (c *change) put(ctx context.Context, k *kind, all []agreement) error {
	var subjects, ids []string
	var terms []int32
	var agreed []*time.Time
	for _, a := range all {
		for _, spelling := range a.spellings {
			subjects, ids, agreed = append(subjects, a.spellings[0]), append(ids, spelling), append(agreed, a.agreed)
			terms = append(terms, a.terms)
		}
	}
	c.Subjects += int64(len(all))
	_, err := c.tx.Exec(ctx, `
		WITH given AS (
			SELECT * FROM unnest($1::text[], $2::text[], $3::integer[], $4::timestamptz[]) g (subject, spelling, terms, agreed)
		), spelt (subject, spelling, terms) AS (
			SELECT subject COLLATE "C", spelling COLLATE "C", terms FROM given
			UNION SELECT s.subject, s.spelling, g.terms FROM given g, LATERAL (
				SELECT subject, spelling FROM pgepal.subjects WHERE subject = g.subject AND kind = $6 AND spelling <> subject OFFSET 0) s
		), stored AS (
			INSERT INTO pgepal.subjects (change, kind, spelling, number, subject, terms, purposes, downstream, recipient_purposes)
			SELECT $5, $6, g.spelling, `+integerSpelt+`, g.subject, o.id, o.purposes, o.downstream, o.recipient_purposes
			FROM spelt g JOIN pgepal.terms o ON o.id = g.terms ORDER BY g.spelling
			ON CONFLICT (spelling, kind) DO UPDATE SET (change, subject, terms, purposes, downstream, recipient_purposes) =
				(excluded.change, excluded.subject, excluded.terms, excluded.purposes, excluded.downstream, excluded.recipient_purposes)
			RETURNING 1
		)
		-- Counting them first locks the subjects, so that the history is in the order in which terms came into force.
		INSERT INTO pgepal.agreements (change, agreed, terms, kind, subject, event, source)
		SELECT $5, coalesce(agreed, statement_timestamp()), terms, $6, subject, $7, $8 FROM given
		WHERE spelling = subject AND (SELECT count(*) FROM stored) > 0`, subjects, ids, terms, agreed, c.id, k.name, c.event, c.Source)
	return err
}
