package duties

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgepal/pgepal/internal/schema"
)

// Cascade is what foreign keys do to one table when a duty is carried out.
type Cascade struct {
	Table  string `json:"table"`
	Action string `json:"action"` // delete, update, or block where a foreign key forbids it
	Rows   int    `json:"rows"`
}

const (
	cascadeDelete = "delete"
	cascadeUpdate = "update"
	cascadeBlock  = "block"
)

// mostReached bounds the memory of a batch. Duties that reach more rows together are carried out one by one.
const (
	mostReached               = 50_000
	errTooManyReached refusal = "its batch reaches too many rows"
)

type foreignKey struct {
	From, To           uint32
	Columns, Targets   []string
	Operators          []string
	OnDelete, OnUpdate string
}

// change is some rows of one table that would be deleted, or have columns set, each on account of a duty.
type change struct {
	table   *schema.Table
	columns []string // nil for a deletion
	duties  []int64
	rows    []pgtype.TID
}

// reached is a row that a duty would affect.
type reached struct {
	duty   int64
	table  uint32
	row    pgtype.TID
	action string
}

// walk follows foreign keys as PostgreSQL would, and changes nothing.
type walk struct {
	*batch
	keys   []foreignKey
	closed []uint32 // the tables whose rows this user cannot read and lock
	seen   map[reached]bool
	tasks  map[int64]*task
}

// followKeys fills in the tasks' cascades, and holds each that would reach a row under a hold.
// Unless the batch only looks, it locks the rows that it reaches, so that none is added below them meanwhile.
func (b *batch) followKeys(ctx context.Context, t *schema.Table, columns []string, tasks []*task) error {
	rows, _ := b.tx.Query(ctx, `
		SELECT k.conrelid, k.confrelid, array_agg(f.attname::text ORDER BY c.place), array_agg(p.attname::text ORDER BY c.place),
			array_agg(format('OPERATOR(%s.%s)', o.oprnamespace::regnamespace, o.oprname) ORDER BY c.place), k.confdeltype::text, k.confupdtype::text
		FROM pg_constraint k, unnest(k.conkey, k.confkey, k.conpfeqop) WITH ORDINALITY c (referring, target, operator, place),
			pg_attribute f, pg_attribute p, pg_operator o
		WHERE k.contype = 'f' AND k.conparentid = 0 AND o.oid = c.operator
			AND (f.attrelid, f.attnum) = (k.conrelid, c.referring) AND (p.attrelid, p.attnum) = (k.confrelid, c.target)
		GROUP BY k.oid, 1, 2, 6, 7 ORDER BY k.oid`)
	keys, err := pgx.CollectRows(rows, pgx.RowToStructByPos[foreignKey])
	if err != nil {
		return err
	}
	closed, err := collect[uint32](ctx, b.tx, `SELECT c.oid FROM pg_class c WHERE c.oid IN (SELECT conrelid FROM pg_constraint WHERE contype = 'f')
		AND NOT (has_table_privilege(c.oid, 'SELECT') AND has_any_column_privilege(c.oid, 'UPDATE')
			AND has_schema_privilege(c.relnamespace, 'USAGE') AND NOT row_security_active(c.oid))`)
	if err != nil {
		return err
	}
	w, first := walk{b, b.byPartition(keys, closed), closed, map[reached]bool{}, map[int64]*task{}}, change{table: t, columns: columns}
	for _, task := range tasks {
		w.tasks[task.ID], first.duties, first.rows = task, append(first.duties, task.ID), append(first.rows, task.row)
		w.seen[reached{task.ID, t.OID, task.row, first.action()}] = true
	}
	for queue := []change{first}; len(queue) > 0; queue = queue[1:] {
		for _, key := range w.keys {
			next, err := w.across(ctx, queue[0], key)
			if err != nil {
				return err
			}
			queue = append(queue, next...)
		}
	}
	for r := range w.seen {
		action, _, _ := strings.Cut(r.action, " ")
		task, deleted := w.tasks[r.duty], w.seen[reached{r.duty, r.table, r.row, cascadeDelete}]
		if own := r.table == t.OID && r.row == task.row; !own && (action == cascadeDelete || !deleted) {
			task.count(b.layout.ByOID[r.table].Root().Name.String(), action)
			if action == cascadeDelete {
				task.takes = append(task.takes, place{r.table, r.row})
			}
		}
	}
	return nil
}

// byPartition has the keys of a closed partitioned table start from its partitions, on which duties have their privileges.
func (b *batch) byPartition(keys []foreignKey, closed []uint32) (all []foreignKey) {
	for _, key := range keys {
		from := []uint32{key.From}
		if t := b.layout.ByOID[key.From]; t != nil && t.Partitioned && slices.Contains(closed, t.OID) {
			if members := oidsOf(holders(t)); !slices.ContainsFunc(members, func(oid uint32) bool { return slices.Contains(closed, oid) }) {
				from = members
			}
		}
		for _, key.From = range from {
			all = append(all, key)
		}
	}
	return all
}

func (c change) action() string {
	if c.columns == nil {
		return cascadeDelete
	}
	return cascadeUpdate + " " + strings.Join(c.columns, " ")
}

// across returns the changes that one foreign key makes of a change.
func (w walk) across(ctx context.Context, c change, key foreignKey) (next []change, err error) {
	// A key to a partitioned table holds for its partitions. One to a parent does not for its children.
	if !slices.ContainsFunc(c.table.Ancestry(), func(t *schema.Table) bool { return t.OID == key.To && (t == c.table || t.Partitioned) }) {
		return nil, nil
	}
	rule, columns := key.OnDelete, key.Columns
	if c.columns != nil {
		if rule = key.OnUpdate; !slices.ContainsFunc(key.Targets, func(name string) bool { return slices.Contains(c.columns, name) }) {
			return nil, nil
		}
	} else if rule == "c" {
		columns = nil
	}
	blocks := rule == "a" || rule == "r"
	if blocks && !w.looking {
		return nil, nil // PostgreSQL will say so
	}
	from := w.layout.ByOID[key.From]
	if from == nil {
		return nil, errSchemaChanged
	}
	closed := slices.ContainsFunc(from.Family(), func(t *schema.Table) bool { return t.Root() == from.Root() && slices.Contains(w.closed, t.OID) })
	if !w.looking && len(w.holds) == 0 && (columns != nil || closed) {
		// Only the journal needs these rows, and a missing grant must not keep a due row alive.
		for _, id := range c.duties {
			if columns == nil && !slices.Contains(w.tasks[id].takes, place{table: key.From}) {
				w.tasks[id].takes = append(w.tasks[id].takes, place{table: key.From})
			}
		}
		return nil, nil
	}
	if closed {
		err := w.needRights(ctx, from)
		if Refused(err) && w.looking && (len(w.holds) == 0 || blocks) { // the duty would go ahead
			for _, id := range c.duties {
				w.tasks[id].reason = cmp.Or(w.tasks[id].reason, "its cascades are not all known: "+err.Error())
			}
			return nil, nil
		} else if err != nil {
			return nil, wholeTable{err}
		}
	}
	var terms []string
	for i, column := range key.Columns {
		terms = append(terms, fmt.Sprintf("p.%s %s c.%s", schema.Identifier(key.Targets[i]), key.Operators[i], schema.Identifier(column)))
	}
	sql := fmt.Sprintf(`SELECT r.duty, c.tableoid, c.ctid FROM unnest($1::bigint[], $2::tid[]) r (duty, place)
		JOIN ONLY %s p ON p.ctid = r.place JOIN %s%s c ON %s`, c.table.SQL(), map[bool]string{false: "ONLY "}[from.Partitioned], from.SQL(), strings.Join(terms, " AND "))
	bounded := !w.looking && len(w.tasks) > 1
	if bounded {
		sql += fmt.Sprintf(" LIMIT %d", mostReached+1)
	}
	if !w.looking {
		sql += " FOR UPDATE OF c"
	}
	rows, _ := w.tx.Query(ctx, sql, c.duties, c.rows)
	r, places := reached{action: change{columns: columns}.action()}, map[uint32]int{}
	if blocks {
		r.action = cascadeBlock
	}
	tag, err := pgx.ForEachRow(rows, []any{&r.duty, &r.table, &r.row}, func() error {
		if w.layout.ByOID[r.table] == nil {
			return errSchemaChanged
		}
		if !w.seen[r] && !blocks {
			if _, has := places[r.table]; !has {
				places[r.table], next = len(next), append(next, change{table: w.layout.ByOID[r.table], columns: columns})
			}
			n := &next[places[r.table]]
			n.duties, n.rows = append(n.duties, r.duty), append(n.rows, r.row)
		}
		w.seen[r] = true
		return nil
	})
	if err == nil && bounded && max(len(w.seen), int(tag.RowsAffected())) > mostReached {
		return nil, errTooManyReached
	}
	for _, n := range next {
		if err == nil {
			err = w.checkHolds(ctx, n)
		}
	}
	return next, err
}

// needRights refuses unless the walk can go on through a table that a foreign key reaches.
func (w walk) needRights(ctx context.Context, from *schema.Table) error {
	relations, privileges := []uint32{from.OID}, []string{"SELECT"}
	if !w.looking {
		privileges = append(privileges, "UPDATE")
	}
	// Rows are read again where they lie, for a hold or for the next key.
	if family := oidsOf(from.Family()); from.Partitioned &&
		(len(w.holds) > 0 || slices.ContainsFunc(w.keys, func(key foreignKey) bool { return slices.Contains(family, key.To) })) {
		relations = family
	}
	err := Need(ctx, w.tx, relations, privileges...)
	if err != nil {
		return fmt.Errorf("a foreign key reaches %s, and %w", from.Root().Name, err)
	}
	return nil
}

func (w walk) checkHolds(ctx context.Context, c change) error {
	if len(w.holds) == 0 {
		return nil
	}
	shape, err := schema.ReadShape(ctx, w.tx, c.table)
	if err != nil {
		return err
	}
	held, err := collect[int64](ctx, w.tx, `SELECT DISTINCT r.duty FROM unnest($1::bigint[], $2::tid[]) r (duty, place)
		JOIN ONLY `+c.table.SQL()+` t ON t.ctid = r.place WHERE `+w.heldSQL(c.table, shape), c.duties, c.rows)
	for _, id := range held {
		w.tasks[id].stop(Held, fmt.Sprintf(heldByCascade, c.table.Root().Name))
	}
	return err
}

func (t *task) count(table, action string) {
	i := slices.IndexFunc(t.cascades, func(c Cascade) bool { return c.Table == table && c.Action == action })
	if i < 0 {
		i, t.cascades = len(t.cascades), append(t.cascades, Cascade{Table: table, Action: action})
	}
	t.cascades[i].Rows++
}
