package cli

import (
	"encoding/json"

	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/obligations"
)

// auditEntry is a record of any kind.
type auditEntry struct {
	journalfile.Envelope
	// record is a statement's. For another kind, it has those of the fields that a statement has too.
	record obligations.Record
	fields map[string]json.RawMessage // nil for a statement
}

func decodeEntry(line *journalfile.Line) (*auditEntry, error) {
	e := &auditEntry{Envelope: line.Envelope}
	if e.Kind == journalfile.Statement {
		return e, json.Unmarshal(line.Text, &e.record)
	}
	if err := json.Unmarshal(line.Text, &e.fields); err != nil {
		return nil, err
	}
	for _, name := range []string{"v", "journal", "seq", "kind", "time", "key", "prev", "mac"} {
		delete(e.fields, name)
	}
	e.record = obligations.Record{Time: e.Time, Reference: e.text("reference"), Login: e.text("login"), Policy: e.text("policy"), Revision: e.text("revision")}
	e.record.Purposes, e.record.Rules = e.texts("purpose", "purposes"), e.texts("rule", "rules")
	for _, table := range e.texts("table", "tables") {
		e.record.Accesses = append(e.record.Accesses, obligations.Access{Table: table})
	}
	return e, nil
}

// text returns a field if it is a string.
func (e *auditEntry) text(name string) (text string) {
	_ = json.Unmarshal(e.fields[name], &text)
	return text
}

func (e *auditEntry) texts(one, many string) (texts []string) {
	_ = json.Unmarshal(e.fields[many], &texts) // a field of another type matches no filter
	if text := e.text(one); text != "" {
		texts = append(texts, text)
	}
	return texts
}
