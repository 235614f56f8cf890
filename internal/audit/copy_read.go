package audit

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/journalfile"
)

var errColumns = errors.New("damaged: the row's columns do not agree with its line")

// CopyReader reads the copy in passes, as journalfile.Reader does a state_dir.
type CopyReader struct {
	Copy *Copy
	// The server leaves out what these exclude. A zero value excludes nothing.
	Since, Until time.Time
	Kinds        []string

	seen *string // the snapshot of the last pass
}

// Pass yields what has been shipped since the last pass, oldest first. An error ends it.
func (r *CopyReader) Pass(ctx context.Context) iter.Seq2[*journalfile.Line, error] {
	return func(yield func(*journalfile.Line, error) bool) {
		more := true
		err := pgx.BeginTxFunc(ctx, r.Copy.conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
			// Proxies commit out of order, and late after an outage, so neither a time nor a serial number says what is new.
			var now string
			if err := tx.QueryRow(ctx, `SELECT pg_current_snapshot()::text`).Scan(&now); err != nil {
				return err
			}
			err := r.Copy.lines(ctx, func(line *journalfile.Line) bool { more = yield(line, nil); return more }, `
				WHERE ($1::timestamptz IS NULL OR time >= $1) AND ($2::timestamptz IS NULL OR time < $2)
				  AND ($3::text[] IS NULL OR kind = ANY ($3))
				  AND ($4::text IS NULL OR shipped_in >= pg_snapshot_xmin($4::pg_snapshot) AND shipped_in < pg_snapshot_xmax($5::text::pg_snapshot)
				       AND NOT pg_visible_in_snapshot(shipped_in, $4::pg_snapshot))
				ORDER BY j.time, journal, seq`, orNull(r.Since), orNull(r.Until), r.Kinds, r.seen, now)
			r.seen = &now
			return err
		})
		if err != nil && more {
			yield(nil, withCure(err))
		}
	}
}

func orNull(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}

// lines streams the rows that the end of a query selects.
func (c *Copy) lines(ctx context.Context, yield func(*journalfile.Line) bool, clauses string, args ...any) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// An unnamed statement is planned for its arguments, most of which are null.
	rows, err := c.conn.Query(ctx, `SELECT journal, seq, mac, CASE WHEN isfinite(time) THEN time ELSE 'epoch' END, kind, line
		FROM pgepal.journal j `+clauses, append([]any{pgx.QueryExecModeDescribeExec}, args...)...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var row journalfile.Envelope
		var seq int64
		var line journalfile.Line
		if err := rows.Scan(&row.Journal, &seq, &row.MAC, &row.Time, &row.Kind, &line.Text); err != nil {
			return err
		}
		if decoded, err := base64.StdEncoding.AppendDecode(nil, line.Text); err == nil {
			line.Text = decoded
		}
		row.Seq, line.Path = uint64(seq), fmt.Sprintf("pgepal.journal (journal %+q, seq %d)", row.Journal, seq)
		line.Envelope, line.Err = journalfile.Parse(line.Text)
		// Readers filter by the columns, so a wrong one hides a record as well as its removal would.
		if line.Err == nil && (markOf(row) != markOf(line.Envelope) || row.Kind != line.Kind || !row.Time.Equal(line.Time)) {
			line.Envelope, line.Err = journalfile.Envelope{}, errColumns
		}
		if !yield(&line) {
			cancel() // or closing the rows would read them all
			return nil
		}
	}
	return rows.Err()
}

// heads returns the last record of each chain, without reading the others.
func (c *Copy) heads(ctx context.Context) (heads []journalfile.Envelope, err error) {
	err = c.lines(ctx, func(line *journalfile.Line) bool {
		if line.Err == nil {
			heads = append(heads, line.Envelope)
		}
		return true
	}, `WHERE (journal, seq) IN (
			WITH RECURSIVE chains (id) AS (
				SELECT min(journal) FROM pgepal.journal
				UNION ALL
				SELECT (SELECT min(journal) FROM pgepal.journal WHERE journal > id) FROM chains WHERE id IS NOT NULL)
			SELECT id, (SELECT max(seq) FROM pgepal.journal WHERE journal = id) FROM chains)`)
	return heads, err
}
