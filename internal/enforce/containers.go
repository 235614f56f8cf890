package enforce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// rowScope says which containers come row by row.
type rowScope struct {
	table *mapping.Table
	// met is for a temporary table read under the purpose that filled it, whose rows met their conditions then.
	met bool
}

// containers gives the engine the context of one statement, fetching each container once.
type containers struct {
	sight
	rows     rowScope
	fetched  map[string]map[string][]string
	audited  map[string][]string
	volatile bool
}

// Container implements engine.Containers.
func (c *containers) Container(id string) (map[string][]string, error) {
	if c.rows.met && c.rowContainers[id] || c.rows.table != nil && c.rows.table.Containers[id] != nil {
		return nil, engine.ErrDeferred
	}
	return c.fetch(id)
}

func (c *containers) fetch(id string) (map[string][]string, error) {
	if bags, known := c.fetched[id]; known {
		return bags, nil
	}
	sources := c.Mapping.Containers[id]
	if sources == nil {
		return nil, engine.ErrMissingContainer
	}
	bags := map[string][]string{}
	for name, source := range sources {
		attribute := c.Mapping.Policy.Vocabulary().Container(id).Attribute(name)
		bag, err := c.values(source, attribute)
		if err != nil {
			return nil, err
		}
		bags[name] = bag
		if attribute.Auditable && len(bag) > 0 && source.From != "" {
			if c.audited == nil {
				c.audited = map[string][]string{}
			}
			c.audited[id+"."+name] = bag
		}
	}
	if c.fetched == nil {
		c.fetched = map[string]map[string][]string{}
	}
	c.fetched[id] = bags
	return bags, nil
}

func (c *containers) values(source *mapping.Source, attribute *engine.Attribute) ([]string, error) {
	var value string
	switch source.From {
	case "login":
		value = c.Role
	case "application_name":
		value = c.ApplicationName
	case "address":
		if c.Address.IsValid() {
			value = c.Address.Addr().Unmap().String()
		}
	case "now":
		c.volatile = true
		value = formatTime(time.Now(), attribute.Type)
	case "session":
		if value = c.settings.values[source.Setting]; attribute.MaxOccurs > 1 {
			return splitList(value), nil
		}
	default:
		if source.Query == "" {
			return source.Values, nil
		}
		c.volatile = true
		return c.queries.get(c.ctx, source, c.Role)
	}
	if value == "" {
		return nil, nil
	}
	return []string{value}, nil
}

func formatTime(t time.Time, as engine.Type) string {
	switch t = t.UTC(); as {
	case engine.Date:
		return t.Format(time.DateOnly)
	case engine.Time:
		return t.Format("15:04:05.999999Z")
	case engine.Integer, engine.Double:
		return fmt.Sprint(t.Unix())
	}
	return t.Format("2006-01-02T15:04:05.999999Z")
}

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
	login  string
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

func (q *queries) get(ctx context.Context, source *mapping.Source, login string) ([]string, error) {
	key := queryKey{source, login}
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
	values, err := q.run(ctx, source.Query, login)
	if err != nil && reused && q.conn.IsClosed() {
		values, err = q.run(ctx, source.Query, login)
	}
	// The server's message could hold a value, and this one goes to the client and into the journal.
	if failure, is := errors.AsType[*pgconn.PgError](err); is {
		return nil, fmt.Errorf("its query on line %d of the mapping failed with SQLSTATE %s", source.Line, failure.Code)
	} else if err != nil {
		return nil, fmt.Errorf("its query on line %d of the mapping could not be run", source.Line)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.known[key] = queryAnswer{values, asked.Add(source.TTL)}
	return values, nil
}

func (q *queries) run(ctx context.Context, sql, login string) (values []string, err error) {
	if q.conn == nil || q.conn.IsClosed() {
		if q.conn, err = pgconn.Connect(ctx, q.upstream); err != nil {
			return nil, err
		}
		if err = q.conn.Exec(ctx, "SET client_encoding = UTF8; SET DateStyle = ISO; SET TimeZone = UTC").Close(); err != nil {
			return nil, err
		}
	}
	described, err := q.conn.Prepare(ctx, "", sql, nil)
	if err != nil {
		return nil, err
	}
	if len(described.Fields) != 1 {
		return nil, errors.New("a container's query must return one column")
	}
	params := slices.Repeat([][]byte{[]byte(login)}, len(described.ParamOIDs))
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
