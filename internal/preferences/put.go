package preferences

import (
	"context"
	"time"
)

// agreement is one subject's new terms.
type agreement struct {
	spellings
	terms  storedTerms
	agreed *time.Time // nil is now
}

// integerSpelt is SQL for the integer that an integer column prints as g.spelling, or NULL.
const integerSpelt = `CASE WHEN g.spelling ~ '^(0|-?[1-9][0-9]{0,18})$' THEN
	CASE WHEN g.spelling::numeric BETWEEN -9223372036854775808 AND 9223372036854775807 THEN g.spelling::bigint END END`

// put makes terms those in force, under every spelling that their subjects have or had.
func (c *change) put(ctx context.Context, k *kind, all []agreement) error {
	var subjects, ids []string
	var terms []int32
	var bits []int64
	var agreed []*time.Time
	for _, a := range all {
		for _, spelling := range a.spellings {
			subjects, ids, agreed = append(subjects, a.spellings[0]), append(ids, spelling), append(agreed, a.agreed)
			terms, bits = append(terms, a.terms.id), append(bits, a.terms.bits)
		}
	}
	c.Subjects += int64(len(all))
	_, err := c.tx.Exec(ctx, `
		WITH given AS (
			SELECT * FROM unnest($1::text[], $2::text[], $3::integer[], $4::bigint[], $5::timestamptz[]) g (subject, spelling, terms, bits, agreed)
		), spelt (subject, spelling, terms, bits) AS (
			SELECT subject COLLATE "C", spelling COLLATE "C", terms, bits FROM given
			UNION SELECT s.subject, s.spelling, g.terms, g.bits FROM given g, LATERAL (
				SELECT subject, spelling FROM pgepal.subjects WHERE subject = g.subject AND kind = $7 AND spelling <> subject OFFSET 0) s
		), stored AS (
			INSERT INTO pgepal.subjects (change, kind, kind_number, spelling, number, subject, terms, purpose_bits, purposes, downstream, recipient_purposes)
			SELECT $6, $7, $8, g.spelling, `+integerSpelt+`, g.subject, o.id, g.bits, o.purposes, o.downstream, o.recipient_purposes
			FROM spelt g JOIN pgepal.terms o ON o.id = g.terms ORDER BY g.spelling
			ON CONFLICT (spelling, kind) DO UPDATE SET (change, subject, terms, purpose_bits, purposes, downstream, recipient_purposes) =
				(excluded.change, excluded.subject, excluded.terms, excluded.purpose_bits, excluded.purposes, excluded.downstream, excluded.recipient_purposes)
			RETURNING 1
		)
		-- Counting them first locks the subjects, so that the history is in the order in which terms came into force.
		INSERT INTO pgepal.agreements (change, agreed, terms, kind, subject, event, source)
		SELECT $6, coalesce(agreed, statement_timestamp()), terms, $7, subject, $9, $10 FROM given
		WHERE spelling = subject AND (SELECT count(*) FROM stored) > 0`, subjects, ids, terms, bits, agreed, c.id, k.name, k.number, c.event, c.Source)
	return err
}
