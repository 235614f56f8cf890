package index

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/pgepal/pgepal/obligations"
)

const (
	digestBytes = 16 << 20
	mostFacets  = 50_000
)

// fields are parts of a statement's record, still in JSON. Decoding each whole record would take ten times as long.
type fields struct {
	reference, login, statement []byte // without their quotes
	outcome                     []byte // from the value of "ruling" on
	observed                    bool
}

// cutFields relies on a quote being escaped wherever it is part of a text.
func cutFields(line []byte) (fields, bool) {
	if f, ok := cutAsWritten(line); ok {
		return f, true
	}
	var record obligations.Record
	if json.Unmarshal(line, &record) != nil {
		return fields{}, false
	}
	text, _ := record.MarshalJSON() // strings always encode
	return cutAsWritten(append(text[:len(text)-1], `,"key":"`...))
}

func cutAsWritten(rest []byte) (f fields, ok bool) {
	ok = true
	until := func(end string) []byte {
		before, after, found := bytes.Cut(rest, []byte(end))
		rest, ok = after, ok && found
		return before
	}
	until(`"reference":"`)
	f.reference = until(`",`)
	until(`"login":"`)
	f.login = until(`","application_name":"`)
	until(`,"statement":"`)
	f.statement = until(`","enforced":`)
	f.observed = bytes.HasPrefix(rest, []byte("false"))
	until(`,"ruling":"`)
	end := bytes.LastIndex(rest, []byte(`,"key":"`))
	f.outcome = rest[:max(end, 0)]
	return f, ok && end > 0
}

// facet is what denials can be filtered by. Few differ, since all of it comes from the policy, the mapping and the schema.
type facet struct {
	Login, Reason           string
	Observed                bool
	Rules, Purposes, Tables []string
}

func (f *facet) key() string { return fmt.Sprintf("%#v", *f) }

// digest is what follows from a record's login and outcome, which repeat.
type digest struct {
	denied bool
	facet  uint32
	prefix []byte // of what is hashed into the id of its group
	uses   []*Tally
}

// digests remembers them within a bound.
type digests struct {
	known   map[string]*digest
	bytes   int
	scratch []byte
}

// of returns nil for a record that cannot be decoded.
func (ds *digests) of(f fields, s *state) *digest {
	key := append(append(append(ds.scratch[:0], f.login...), '\n'), f.outcome...)
	if f.observed {
		key = append(key, '\n')
	}
	ds.scratch = key
	if d := ds.known[string(key)]; d != nil {
		return d
	}
	var r obligations.Record
	if json.Unmarshal(fmt.Appendf(nil, `{"login":"%s","ruling":"%s}`, f.login, f.outcome), &r) != nil {
		return nil
	}
	r.Enforced = !f.observed
	d := &digest{denied: r.Ruling == "deny", uses: s.talliesOf(&r)}
	if d.denied {
		d.facet, d.prefix = s.facetOf(&r), fmt.Appendf(nil, "%q %q %q ", r.Login, r.Reason, r.Rules)
	}
	if ds.bytes += 2*len(key) + 8*len(d.uses); ds.known == nil || ds.bytes > digestBytes {
		ds.known, ds.bytes = map[string]*digest{}, 0
	}
	ds.known[string(key)] = d
	return d
}

func (s *state) facetOf(r *obligations.Record) uint32 {
	f := &facet{Login: r.Login, Reason: r.Reason, Observed: !r.Enforced}
	f.Rules, f.Purposes = append(f.Rules, r.Rules...), append(f.Purposes, r.Purposes...)
	for _, a := range r.Accesses {
		if lasting(a) && !slices.Contains(f.Tables, a.Table) {
			f.Tables = append(f.Tables, a.Table)
		}
	}
	slices.Sort(f.Tables)
	n, known := s.facets[f.key()]
	if !known && len(s.Facets) >= mostFacets {
		f.Tables, f.Purposes = nil, nil // only these can be combined at will
		n, known = s.facets[f.key()]
	}
	if !known {
		n = len(s.Facets)
		s.facets[f.key()], s.Facets = n, append(s.Facets, f)
	}
	return uint32(n)
}
