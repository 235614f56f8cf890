package audit

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/journalfile"
)

// ErrNotInstalled says that the database has no table for the copy.
var ErrNotInstalled = errors.New("the database has no table pgepal.journal; 'pgepal install' makes it")

// Copy is a connection to pgepal.journal, the copy of every proxy's records.
//
// A row's key holds its mac, which covers the record and all before it. So a record that is sent twice is stored once,
// and two that differ are both stored, even if a copied or restored state_dir gave them the same seq.
type Copy struct {
	conn    *pgx.Conn
	unicode bool // whether the database's encoding has every character
}

// Connect fails with ErrNotInstalled where `pgepal install` has not run.
func Connect(ctx context.Context, upstream string) (*Copy, error) {
	c, err := dial(ctx, upstream)
	if err != nil {
		return nil, err
	}
	if err := c.checkInstalled(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func dial(ctx context.Context, upstream string) (*Copy, error) {
	config, err := pgx.ParseConfig(upstream)
	if err != nil {
		return nil, errors.New("upstream is not a usable connection string") // pgx's error may quote the password
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 5 * time.Second
	}
	config.RuntimeParams["application_name"], config.RuntimeParams["client_encoding"] = "pgepal journal", "UTF8"
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	c := &Copy{conn: conn, unicode: conn.PgConn().ParameterStatus("server_encoding") == "UTF8"}
	// No client's function may stand in for one of ours, and a segment may expire on the word of a commit.
	// The table outgrows its statistics when a backlog is shipped, and a plan made while it was empty would scan it,
	// or sort a whole chain for each batch.
	_, err = conn.Exec(ctx, `SET search_path = pg_catalog, pg_temp; SET statement_timeout = 0; SET jit = off;
		SET enable_seqscan = off; SET enable_bitmapscan = off;
		SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close does not wait long for a server that has stopped answering.
func (c *Copy) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = c.conn.Close(ctx) // nothing is left uncommitted
	select {
	case <-c.conn.PgConn().CleanupDone():
	case <-ctx.Done():
	}
}

func (c *Copy) checkInstalled(ctx context.Context) error {
	var installed bool
	err := c.conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE n.nspname = 'pgepal' AND c.relname = 'journal')`).Scan(&installed)
	if err == nil && !installed {
		return ErrNotInstalled
	}
	return err
}

// withCure adds the way out to a refusal by the server.
func withCure(err error) error {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == "42501" {
		return fmt.Errorf("%w; upstream's role needs USAGE on the schema pgepal, and SELECT and INSERT on pgepal.journal", err)
	}
	return err
}

// mark is a place in a chain.
type mark struct {
	Journal string `json:"journal"`
	Seq     uint64 `json:"seq"`
	MAC     string `json:"mac"`
}

func markOf(e journalfile.Envelope) mark { return mark{e.Journal, e.Seq, e.MAC} }

func (c *Copy) has(ctx context.Context, m mark) (found bool, err error) {
	err = c.conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pgepal.journal WHERE journal = $1 AND seq = $2 AND mac = $3)`,
		m.Journal, m.Seq, m.MAC).Scan(&found)
	return found, err
}

// hasAll tells whether the copy has last, and no hole between first and it.
func (c *Copy) hasAll(ctx context.Context, first uint64, last mark) (found bool, err error) {
	err = c.conn.QueryRow(ctx, `SELECT count(*) = $3::int8 - $2::int8 + 1 AND count(DISTINCT seq) = count(*) AND coalesce(bool_or(mac = $4), false)
		FROM pgepal.journal WHERE journal = $1 AND seq BETWEEN $2 AND $3`, last.Journal, first, last.Seq, last.MAC).Scan(&found)
	return found, err
}

// fork returns the first seq in a range that two different records have, or zero.
func (c *Copy) fork(ctx context.Context, journal string, first, last uint64) (seq uint64, err error) {
	err = c.conn.QueryRow(ctx, `SELECT coalesce((SELECT seq FROM pgepal.journal WHERE journal = $1 AND seq BETWEEN $2 AND $3
		GROUP BY seq HAVING count(*) > 1 ORDER BY seq LIMIT 1), 0)`, journal, first, last).Scan(&seq)
	return seq, err
}

// batch is records on their way to the copy, by column.
type batch struct {
	journals, macs, kinds, lines []string
	seqs                         []int64
	times                        []time.Time
	bytes                        int
}

func (b *batch) full() bool { return len(b.seqs) >= 1000 || b.bytes >= 2<<20 }

func (b *batch) last() mark {
	n := len(b.seqs) - 1
	return mark{b.journals[n], uint64(b.seqs[n]), b.macs[n]}
}

func (c *Copy) add(b *batch, line *journalfile.Line) {
	text := string(line.Text)
	// One character that the database cannot store must not stop the shipping for good.
	if !c.unicode && slices.ContainsFunc(line.Text, func(c byte) bool { return c >= utf8.RuneSelf }) {
		text = base64.StdEncoding.EncodeToString(line.Text)
	}
	b.journals, b.seqs, b.macs = append(b.journals, line.Journal), append(b.seqs, int64(line.Seq)), append(b.macs, line.MAC)
	b.times, b.kinds, b.lines = append(b.times, line.Time), append(b.kinds, line.Kind), append(b.lines, text)
	b.bytes += len(text)
}

// insert is one statement, so a proxy that dies leaves a whole batch or none, and no open transaction.
func (c *Copy) insert(ctx context.Context, b *batch) (added int64, err error) {
	tag, err := c.conn.Exec(ctx, `INSERT INTO pgepal.journal (journal, seq, mac, time, kind, line)
		SELECT * FROM unnest($1::text[], $2::int8[], $3::text[], $4::timestamptz[], $5::text[], $6::text[])
		ON CONFLICT DO NOTHING`, b.journals, b.seqs, b.macs, b.times, b.kinds, b.lines)
	return tag.RowsAffected(), err
}

// shippedFile is there once a state_dir has had a copy. From then on, a copy that cannot be found is a fault.
func shippedFile(stateDir string) string { return filepath.Join(stateDir, "journal.shipped") }

func hasShipped(stateDir string) bool {
	_, err := os.Lstat(shippedFile(stateDir))
	return err == nil
}

// copyGone is the error for ErrNotInstalled where there used to be a copy.
func copyGone(stateDir string) error {
	return fmt.Errorf("the journal used to be shipped, but %w; if the copy was removed on purpose, remove %s", ErrNotInstalled, shippedFile(stateDir))
}
