package cli

import (
	"fmt"
	"io"

	"github.com/pgepal/pgepal/internal/advice"
	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/journalfile"
)

// explainedPath repeats which access it is for, so that it can be read alone.
type explainedPath struct {
	Table     string        `json:"table"`
	Column    string        `json:"column"`
	Function  string        `json:"function,omitempty"`
	Op        string        `json:"op"`
	Reached   []string      `json:"reached"`
	DecidedBy []advice.Step `json:"decided_by"`
}

// writeExplanationJSON prints the fields that a record has too, and then those of explain alone.
func writeExplanationJSON(w io.Writer, e enforce.Explanation) error {
	outcome, err := e.MarshalJSON()
	if err != nil {
		return err
	}
	paths := make([]explainedPath, len(e.Paths))
	for i, path := range e.Paths {
		a := e.Accesses[i]
		paths[i] = explainedPath{a.Table, a.Column, a.Function, a.Op, append([]string{}, path.Reached...), append([]advice.Step{}, path.Steps...)}
	}
	more, err := journalfile.Marshal(struct {
		Statement  string            `json:"statement"`
		Enforced   bool              `json:"enforced"`
		Detail     string            `json:"detail,omitempty"`
		Hint       string            `json:"hint,omitempty"`
		Code       string            `json:"sqlstate,omitempty"`
		Conditions map[string]string `json:"conditions,omitempty"`
		Rewritten  string            `json:"rewritten,omitempty"`
		Paths      []explainedPath   `json:"paths"`
		Changes    []advice.Change   `json:"changes,omitempty"`
	}{e.Statement, !e.Observed, e.Detail, e.Hint, e.Code, e.Conditions, e.Rewritten, paths, e.Changes})
	if err == nil {
		_, err = fmt.Fprintf(w, "%s,%s\n", outcome[:len(outcome)-1], more[1:])
	}
	return err
}
