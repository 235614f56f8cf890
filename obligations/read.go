package obligations

import (
	"encoding/json"
	"fmt"
	"iter"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// Read yields the records of statements in stateDir's journal, oldest first, holding one at a time in memory.
// It needs neither the key nor the lock, and does not verify. A journal that does not exist is empty.
//
// A line or segment that cannot be read yields an error that says where it is, and reading goes on after it.
func Read(stateDir string) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		reader := journalfile.Reader{StateDir: stateDir}
		for line, err := range reader.Pass() {
			var record *Record
			if err == nil {
				record, err = statementOf(line)
			}
			if (record != nil || err != nil) && !yield(record, err) {
				return
			}
		}
	}
}

// statementOf returns nil for a record of another kind.
func statementOf(line *journalfile.Line) (*Record, error) {
	var record Record
	switch {
	case line.Err != nil:
		return nil, fmt.Errorf("%s: %w", line.Where(), line.Err)
	case line.Kind != journalfile.Statement:
		return nil, nil
	case json.Unmarshal(line.Text, &record) != nil:
		return nil, fmt.Errorf("%s: %w", line.Where(), journalfile.ErrDamaged)
	}
	return &record, nil
}
