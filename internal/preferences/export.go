package preferences

import (
	"context"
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

// Export calls each for every subject of a kind whose terms allow forwarding, or for one if an id is given.
// A subject is listed under each spelling of their id, so that a recipient finds them whichever column it was sent.
func (s *Store) Export(ctx context.Context, subject Subject, each func(Forwarded) error) error {
	return s.duties.Transact(ctx, false, func(tx pgx.Tx) error {
		k, err := s.readKind(ctx, tx, subject.Kind)
		if err != nil {
			return err
		}
		which, args := "", []any{k.name}
		if subject.ID != "" {
			_, spelt, err := s.find(ctx, tx, subject)
			if err != nil {
				return err
			}
			which, args = " AND s.spelling = $2", append(args, spelt[0])
		}
		rows, _ := tx.Query(ctx, `SELECT s.spelling, a.agreed, o.document::text FROM pgepal.subjects s JOIN pgepal.terms o ON o.id = s.terms
			JOIN pgepal.agreements a ON (a.subject, a.kind, a.change) = (s.subject, s.kind, s.change)
			WHERE s.kind = $1 AND s.downstream`+which+` ORDER BY s.spelling`, args...)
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
