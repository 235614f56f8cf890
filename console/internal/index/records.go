package index

import (
	"context"
	"encoding/json"

	"github.com/pgepal/pgepal/internal/audit"
	"github.com/pgepal/pgepal/internal/journalfile"
	"github.com/pgepal/pgepal/obligations"
)

// Place names a record.
type Place struct {
	Journal string
	Seq     uint64
}

// Records reads statements' records from the files, or else from the copy. It leaves out those that are out of reach.
func (x *Index) Records(ctx context.Context, places []Place) map[Place]*obligations.Record {
	records := map[Place]*obligations.Record{}
	take := func(place Place, line []byte) bool {
		record := &obligations.Record{}
		if json.Unmarshal(line, record) == nil {
			records[place] = record
		}
		return records[place] != nil
	}
	local, _ := x.segments.list() // Refresh tells of a source that fails
	var journals []string
	var seqs []uint64
	for _, place := range places {
		if !take(place, findLine(local[place.Journal], place.Seq)) {
			journals, seqs = append(journals, place.Journal), append(seqs, place.Seq)
		}
	}
	if len(seqs) > 0 && x.copy.connected.Load() {
		_ = x.copy.finding.use(ctx, x.copy.upstream(), findTimeout, func(ctx context.Context, c *audit.Copy) error {
			return c.Find(ctx, journals, seqs, func(line *journalfile.Line) {
				if line.Err == nil {
					take(Place{line.Journal, line.Seq}, line.Text)
				}
			})
		})
	}
	return records
}
