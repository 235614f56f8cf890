package enforce

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// queries runs the mapping's container queries on one connection, as the upstream user, and keeps each
// answer for its ttl.
type queries struct {
	upstream string

	running sync.Mutex
	conn    *pgconn.PgConn

	mu    sync.Mutex
	known map[queryKey]queryAnswer
}

type queryKey struct {
	source *mapping.Source
	// These are its $1, $2 and $3.
	login, project, subject string
}

type queryAnswer struct {
	values []string
	until  time.Time
}

func newQueries(upstream string) *queries {
	return &queries{upstream: upstream, known: map[queryKey]queryAnswer{}}
}

func (q *queries) cached(key queryKey) ([]string, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	answer := q.known[key]
	return answer.values, time.Now().Before(answer.until)
}

func (q *queries) forget() {
	q.mu.Lock()
	defer q.mu.Unlock()
	clear(q.known)
}

func (q *queries) get(ctx context.Context, key queryKey) ([]string, error) {
	source := key.source
	if values, fresh := q.cached(key); fresh {
		return values, nil
	}
	q.running.Lock()
	defer q.running.Unlock()
	if values, fresh := q.cached(key); fresh {
		return values, nil
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	asked, reused := time.Now(), q.conn != nil
	values, err := q.run(ctx, key)
	if err != nil && reused && q.conn != nil && q.conn.IsClosed() {
		values, err = q.run(ctx, key)
	}
	// The server's message could hold a value, and this one goes to the client and into the journal.
	if failure, is := errors.AsType[*pgconn.PgError](err); is {
		return nil, fmt.Errorf("its query on line %d of the mapping failed with SQLSTATE %s", source.Line, failure.Code)
	} else if err != nil {
		return nil, fmt.Errorf("its query on line %d of the mapping could not be run", source.Line)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.known) >= knownAskers {
		clear(q.known)
	}
	q.known[key] = queryAnswer{values, asked.Add(source.TTL)}
	return values, nil
}

func (q *queries) run(ctx context.Context, key queryKey) (values []string, err error) {
	if q.conn == nil || q.conn.IsClosed() {
		if q.conn, err = pgconn.Connect(ctx, q.upstream); err != nil {
			return nil, err
		}
		if err = q.conn.Exec(ctx, "SET client_encoding = UTF8; SET DateStyle = ISO; SET TimeZone = UTC").Close(); err != nil {
			return nil, err
		}
	}
	described, err := q.conn.Prepare(ctx, "", key.source.Query, nil)
	// A parameter that is left out before one that is used has no type.
	for _, types := range [][]uint32{{pgtype.TextOID}, {pgtype.TextOID, pgtype.TextOID}} {
		if failure, is := errors.AsType[*pgconn.PgError](err); is && failure.Code == "42P18" {
			described, err = q.conn.Prepare(ctx, "", key.source.Query, types)
		}
	}
	if err != nil {
		return nil, err
	}
	if len(described.Fields) != 1 {
		return nil, errors.New("a container's query must return one column")
	}
	params := [][]byte{[]byte(key.login), []byte(key.project), []byte(key.subject)}[:min(len(described.ParamOIDs), 3)]
	result := q.conn.ExecPrepared(ctx, "", params, nil, nil).Read()
	types := pgtype.NewMap()
	for _, row := range result.Rows {
		oid, texts := described.Fields[0].DataTypeOID, []*string{new(string(row[0]))}
		if row[0] == nil {
			continue
		}
		if t, known := types.TypeForOID(oid); known {
			if array, is := t.Codec.(*pgtype.ArrayCodec); is {
				if oid, err = array.ElementType.OID, types.Scan(pgtype.TextArrayOID, pgtype.TextFormatCode, row[0], &texts); err != nil {
					return nil, err
				}
			}
		}
		for _, text := range texts {
			if text != nil {
				values = append(values, schemaForm(*text, oid))
			}
		}
	}
	return values, result.Err
}

// schemaForm writes a value as XML Schema does.
func schemaForm(text string, oid uint32) string {
	switch oid {
	case pgtype.BoolOID:
		return fmt.Sprint(text == "t")
	case pgtype.TimestampOID, pgtype.TimestamptzOID:
		return strings.TrimSuffix(strings.Replace(text, " ", "T", 1), "+00") + "Z"
	case pgtype.TimetzOID:
		if strings.IndexAny(text, "+-") == len(text)-3 {
			return text + ":00"
		}
	case pgtype.Float4OID, pgtype.Float8OID, pgtype.NumericOID:
		return strings.Replace(text, "Infinity", "INF", 1)
	}
	return text
}

func (q *queries) close() {
	q.running.Lock()
	defer q.running.Unlock()
	if q.conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = q.conn.Close(ctx) // the socket is closed either way
	}
}
