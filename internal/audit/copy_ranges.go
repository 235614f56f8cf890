package audit

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// Range is the records of one chain from First to Last.
type Range struct {
	Journal     string
	First, Last uint64
}

// Extents returns how far the copy has each chain, without reading the records.
func (c *Copy) Extents(ctx context.Context) ([]Range, error) {
	rows, _ := c.conn.Query(ctx, `
		WITH RECURSIVE chains (id) AS (
			SELECT min(journal) FROM pgepal.journal
			UNION ALL
			SELECT (SELECT min(journal) FROM pgepal.journal WHERE journal > id) FROM chains WHERE id IS NOT NULL)
		SELECT id, first, last FROM chains,
			LATERAL (SELECT min(seq), max(seq) FROM pgepal.journal WHERE journal = id AND seq > 0) e (first, last)
		WHERE first IS NOT NULL`)
	extents, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Range])
	return extents, withCure(err)
}

// Newest yields the last records of a range, the newest first, and at most limit of them.
func (c *Copy) Newest(ctx context.Context, r Range, limit int, each func(*journalfile.Line)) error {
	return withCure(c.lines(ctx, func(line *journalfile.Line) bool { each(line); return true },
		`WHERE journal = $1 AND seq BETWEEN $2 AND $3 ORDER BY seq DESC LIMIT $4`, r.Journal, r.First, r.Last, limit))
}

// Find yields the records that have journals[i] and seqs[i], in no order.
func (c *Copy) Find(ctx context.Context, journals []string, seqs []uint64, each func(*journalfile.Line)) error {
	return withCure(c.lines(ctx, func(line *journalfile.Line) bool { each(line); return true },
		`JOIN unnest($1::text[], $2::int8[]) wanted (journal, seq) USING (journal, seq)`, journals, seqs))
}

// Shipped reports whether a state_dir has ever had a copy.
func Shipped(stateDir string) bool { return hasShipped(stateDir) }
