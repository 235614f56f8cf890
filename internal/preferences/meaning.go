package preferences

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/ppl"
	"github.com/pgepal/pgepal/internal/problem"
)

// meaning is a set of terms as the filters and the duties read it. Purposes are listed one by one, so that a purpose
// which the vocabulary gains or moves later is not taken for agreed. A nil list is every purpose.
type meaning struct {
	Document          ppl.Terms
	Purposes          []string
	RecipientPurposes []string
	Duties            []duties.Agreed
	Logs              []string // demands for journal records
	// Vocabulary has all the purposes that there are when it is stored.
	Vocabulary []string

	warnings []string
}

// KeepAgreed takes a company's policies out of a document: an offer is nobody's consent.
func KeepAgreed(doc *ppl.Document) (warnings []string, err error) {
	doc.Parts = slices.DeleteFunc(doc.Parts, func(p ppl.Part) bool { return p.Kind == ppl.Policy })
	switch n := len(doc.Parts); {
	case n == 0:
		err = refuse("%s has only a company's data handling policy; store the person's preferences, "+
			"or the sticky policy that 'pgepal preferences match' prints", doc.File)
	case n > 1:
		warnings = []string{fmt.Sprintf("%s has %d sets of terms, and all of them will hold: only the purposes that all allow, and every obligation", doc.File, n)}
	}
	return warnings, err
}

// TermsIn returns the terms to store for a document: those that keep to all its agreed parts. It adds to its warnings.
func (s *Store) TermsIn(doc *ppl.Document) (ppl.Terms, error) {
	warnings, err := KeepAgreed(doc)
	if err != nil {
		return ppl.Terms{}, err
	}
	doc.Warnings = append(doc.Warnings, warnings...)
	for _, part := range doc.Parts {
		if part.Mismatched {
			return ppl.Terms{}, refuse("%s:%d: this sticky policy records a mismatch, so nobody has agreed to it; "+
				"store the person's preferences, or the result of a match that succeeded", doc.File, part.Line)
		}
	}
	return doc.Terms(ppl.Hierarchy(s.purposes())), nil
}

func (s *Store) purposes() *engine.Hierarchy { return s.m.Policy.Vocabulary().Purposes() }

// interpret refuses terms that could not be kept in any database.
func (s *Store) interpret(terms ppl.Terms) (*meaning, error) {
	m := &meaning{Document: terms}
	var err error
	if !terms.AnyPurpose {
		if m.Purposes, err = s.expand(m, terms.Purposes); err != nil {
			return nil, err
		}
		if len(m.Purposes) == 0 && len(terms.Purposes) > 0 {
			return nil, refuse("the vocabulary has none of the purposes that these terms allow, such as %q, so they would hide the subject from every purpose; "+
				"give its purposes their URIs (`uris`, or the property %s), or write `purposes: []` if that is meant", terms.Purposes[0], engine.PropertyURI)
		}
	}
	if r := terms.Recipient; terms.Downstream && r != nil && !r.AnyPurpose {
		// A recipient has purposes of its own, which our vocabulary need not know.
		m.RecipientPurposes = s.below(r.Purposes)
	}
	for _, o := range terms.Obligations {
		for _, trigger := range o.Triggers {
			if err := s.oblige(m, o, trigger); err != nil {
				return nil, err
			}
		}
	}
	return m, nil
}

// expand is below, for names that should be the vocabulary's. An unknown id is a slip. An unknown URI is a purpose
// of the world's that this company does not have, and allows nothing here.
func (s *Store) expand(m *meaning, names []string) ([]string, error) {
	for _, name := range names {
		switch {
		case len(ppl.PurposeIDs(s.purposes(), name)) > 0:
		case !strings.Contains(name, ":"):
			return nil, s.unknownPurpose(name)
		default:
			if warning := fmt.Sprintf("no purpose of the vocabulary has the URI %q, so it stands for none", name); !slices.Contains(m.warnings, warning) {
				m.warnings = append(m.warnings, warning)
			}
		}
	}
	return s.below(names), nil
}

func (s *Store) unknownPurpose(name string) error {
	return refuse("the vocabulary has no purpose %q%s", name, problem.Suggest(name, s.purposes().IDs()))
}

// below returns the vocabulary's purposes that some ids and URIs cover. It is never nil.
func (s *Store) below(names []string) []string {
	var named []string
	for _, name := range names {
		named = append(named, ppl.PurposeIDs(s.purposes(), name)...)
	}
	return append([]string{}, slices.DeleteFunc(s.purposes().IDs(), func(id string) bool {
		return !slices.ContainsFunc(named, func(above string) bool { return s.purposes().Within(id, above) })
	})...)
}

// demands returns what the proxies must do for these terms.
func (m *meaning) demands() []string {
	demands := append([]string{}, m.Logs...)
	if m.Purposes != nil {
		demands = append(demands, catalog.PurposeDemands(m.Vocabulary, m.Purposes)...)
	}
	if !m.Document.Downstream || m.RecipientPurposes != nil {
		demands = append(demands, catalog.DemandDownstream)
	}
	return demands
}

// save returns the id of the terms, which all who have them share.
func (m *meaning) save(ctx context.Context, tx pgx.Tx) (id int32, err error) {
	whole, err := json.Marshal(m)
	if err != nil {
		return 0, err
	}
	digest := sha256.Sum256(whole)
	find := func() error {
		return tx.QueryRow(ctx, "SELECT id FROM pgepal.terms WHERE digest = $1", digest[:]).Scan(&id)
	}
	if err = find(); !errors.Is(err, pgx.ErrNoRows) {
		return id, err
	}
	_, err = tx.Exec(ctx, `INSERT INTO pgepal.terms (digest, document, purposes, downstream, recipient_purposes, duties, demands)
		VALUES ($1, $2::jsonb->'Document', $3, $4, $5, ARRAY(SELECT jsonb_array_elements(nullif($2::jsonb->'Duties', 'null'))), $6) ON CONFLICT DO NOTHING`,
		digest[:], string(whole), m.Purposes, m.Document.Downstream, m.RecipientPurposes, m.demands())
	if err != nil {
		return 0, err
	}
	return id, find()
}

// readMeaning returns the terms in force for a subject, or nil.
func readMeaning(ctx context.Context, tx pgx.Tx, kind, subject string) (*meaning, error) {
	m := &meaning{}
	err := tx.QueryRow(ctx, `SELECT o.document, o.purposes, o.recipient_purposes, nullif(to_jsonb(o.duties), '[]'), o.demands
		FROM pgepal.subjects s JOIN pgepal.terms o ON o.id = s.terms WHERE s.kind = $1 AND s.spelling = $2`, kind, subject).
		Scan(&m.Document, &m.Purposes, &m.RecipientPurposes, &m.Duties, &m.Logs)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	m.Logs = catalog.LogDemands(m.Logs)
	return m, err
}
