package preferences

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/ppl"
)

// Forwarded is what a recipient of a subject's data must keep to.
type Forwarded struct {
	Subject
	Agreed time.Time `json:"agreed"`
	Terms  ppl.Terms `json:"terms"`
}

// Use is the statement that data was sent by.
type Use struct {
	Purposes []string
	// Own is set if no third party ran it, so that the terms for recipients did not limit its purposes.
	Own bool
}

// Export calls each for every subject of a kind whose terms allow forwarding, or for one if an id is given.
// A subject is listed under each spelling of their id, so that a recipient finds them whichever column it was sent.
// With purposes, it leaves out the subjects whom a statement for those would not get.
func (s *Store) Export(ctx context.Context, subject Subject, use Use, each func(Forwarded) error) error {
	for _, id := range use.Purposes {
		if !slices.Contains(s.purposes().IDs(), id) {
			return s.unknownPurpose(id)
		}
	}
	return s.duties.Transact(ctx, false, func(tx pgx.Tx) error {
		k, err := s.readKind(ctx, tx, subject.Kind)
		if err != nil {
			return err
		}
		which, args := "", []any{k.name, use.Purposes, use.Own}
		if subject.ID != "" {
			_, spelt, err := s.find(ctx, tx, subject)
			if err != nil {
				return err
			}
			which, args = " AND s.spelling = $4", append(args, spelt[0])
		}
		rows, _ := tx.Query(ctx, `SELECT s.spelling, a.agreed, o.document::text FROM pgepal.subjects s JOIN pgepal.terms o ON o.id = s.terms
			JOIN pgepal.agreements a ON (a.subject, a.kind, a.change) = (s.subject, s.kind, s.change)
			WHERE s.kind = $1 AND s.downstream AND (o.purposes @> $2) IS NOT FALSE AND ($3 OR o.recipient_purposes @> $2) IS NOT FALSE`+which+` ORDER BY s.spelling`, args...)
		f, document, known := Forwarded{Subject: Subject{Kind: k.name}}, "", map[string]ppl.Terms{}
		_, err = pgx.ForEachRow(rows, []any{&f.ID, &f.Agreed, &document}, func() error {
			if _, read := known[document]; !read {
				var terms ppl.Terms
				if err := terms.UnmarshalJSON([]byte(document)); err != nil {
					return err
				}
				if len(known) >= remembered {
					clear(known)
				}
				known[document] = forRecipient(terms)
			}
			f.Agreed, f.Terms = f.Agreed.UTC().Truncate(time.Second), known[document]
			return each(f)
		})
		return err
	})
}

// forRecipient returns the terms that the person has set for recipients, or else their own without the leave to pass
// the data on again.
func forRecipient(terms ppl.Terms) ppl.Terms {
	if terms.Recipient != nil {
		return *terms.Recipient
	}
	terms.Downstream = false
	return terms
}
