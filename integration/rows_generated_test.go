package integration_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// clubWriter makes statements over the club from a seed. Every relation that it makes has an integer id, and a text s.
type clubWriter struct {
	*rand.Rand
	aliases int
}

// clubRelation is an item of FROM, with the alias and the text column by which it is used.
type clubRelation struct{ sql, alias, text string }

func (w *clubWriter) relation(depth int) clubRelation {
	w.aliases++
	alias := fmt.Sprint("r", w.aliases)
	if depth > 0 && w.IntN(3) == 0 {
		return clubRelation{"(" + w.query(depth-1) + ") " + alias, alias, "s"}
	}
	name, text, _ := strings.Cut(pick(w.Rand, "people:name", "people:email", "people:card", "ONLY people:email", "visits:note", "visits_new:note",
		"notes:note", "things:name", "cards:label", "cards:email", "nested:name", "fenced:email", "joined:note", "totals:name"), ":")
	return clubRelation{name + pick(w.Rand, " ", " AS ", "/* , */", " --x\n") + alias, alias, text}
}

func (w *clubWriter) condition(r clubRelation, depth int) string {
	id, text := r.alias+".id", r.alias+"."+r.text
	if depth > 0 && w.IntN(2) == 0 {
		inner := w.relation(depth - 1)
		return pick(w.Rand,
			fmt.Sprintf("%sEXISTS (SELECT FROM %s WHERE %s.id = %s AND %s)", pick(w.Rand, "", "NOT "), inner.sql, inner.alias, id, w.condition(inner, 0)),
			fmt.Sprintf("%s %sIN (SELECT %s.id FROM %s)", id, pick(w.Rand, "", "NOT "), inner.alias, inner.sql),
			fmt.Sprintf("%s <= (SELECT count(%s.%s) FROM %s)", id, inner.alias, inner.text, inner.sql),
			"("+w.condition(r, 0)+pick(w.Rand, " AND ", " OR ")+w.condition(r, depth-1)+")")
	}
	n := 1 + w.IntN(7)
	return pick(w.Rand, fmt.Sprint(id, " <> ", n), fmt.Sprint(id, " BETWEEN 1 AND ", n), fmt.Sprint(id, " % 3 < ", n), fmt.Sprint(id, " IN (1, 2, ", n, ")"),
		text+" IS NULL", text+" IS NOT NULL", text+" > '2'", "coalesce("+text+", '') NOT LIKE 'A%'", fmt.Sprint("length(", text, ") < ", n), "true")
}

// from returns a FROM clause, and two relations of it that may be the same.
func (w *clubWriter) from(depth int) (sql string, left, right clubRelation) {
	left, right = w.relation(depth), w.relation(depth)
	kind := pick(w.Rand, " JOIN ", " LEFT JOIN ", " RIGHT JOIN ", " FULL JOIN ")
	switch w.IntN(6) {
	case 0:
		return left.sql, left, left
	case 1:
		return left.sql + kind + right.sql + " USING (id)", left, right
	case 2:
		return left.sql + ", " + right.sql, left, right
	case 3:
		lateral := fmt.Sprintf("LATERAL (SELECT %[1]s.id, %[1]s.%[2]s || %[4]s.%[5]s AS s FROM %[3]s WHERE %[1]s.id > %[4]s.id) l%[1]s ON true",
			right.alias, right.text, right.sql, left.alias, left.text)
		return left.sql + pick(w.Rand, " JOIN ", " LEFT JOIN ") + lateral, left, clubRelation{alias: "l" + right.alias, text: "s"}
	}
	return fmt.Sprintf("%s%s%s ON %s.id = %s.id%s AND %s", left.sql, kind, right.sql, left.alias, right.alias, pick(w.Rand, "", " + 1"), w.condition(right, 0)), left, right
}

func (w *clubWriter) query(depth int) string {
	from, left, right := w.from(depth)
	id, text := left.alias+".id", right.alias+"."+right.text
	body := " FROM " + from + " WHERE " + w.condition(pick(w.Rand, left, right), depth)
	switch choice := w.IntN(9); {
	case choice == 0:
		return "SELECT " + id + ", max(" + text + ") AS s" + body + " GROUP BY " + pick(w.Rand, id, "1", "ROLLUP ("+id+")") + " HAVING " + id + " + 1 > 1 OR count(*) > 1"
	case choice == 1:
		return "SELECT CAST(rank() OVER (PARTITION BY " + text + " ORDER BY " + id + ") AS int) AS id, " + text + " AS s" + body
	case choice == 2:
		return "SELECT DISTINCT " + id + ", upper(" + text + ") AS s" + body + " ORDER BY 1, 2 LIMIT 4"
	case choice == 3 && depth > 0:
		return "(" + w.query(depth-1) + ")" + pick(w.Rand, " UNION ", " UNION ALL ", " EXCEPT ", " INTERSECT ALL ") + "(" + w.query(depth-1) + ")"
	case choice == 4 && depth > 0:
		return "WITH w AS " + pick(w.Rand, "", "MATERIALIZED ") + "(" + w.query(depth-1) + ") SELECT w.id, " + text + " AS s FROM w, " + from + " WHERE w.id = " + id
	}
	return "SELECT " + id + ", " + text + " AS s" + body
}

func (w *clubWriter) read() string {
	if w.IntN(4) > 0 {
		return w.query(2)
	}
	from, left, right := w.from(1)
	return "SELECT " + pick(w.Rand, "*", left.alias+".*", "to_jsonb("+right.alias+")") + " FROM " + from + " WHERE " + w.condition(left, 1)
}

// write returns a write, and then statements that show every row, hidden ones too.
func (w *clubWriter) write() string {
	name, text, _ := strings.Cut(pick(w.Rand, "people:name", "visits:note", "visits_new:note", "notes:note", "ONLY notes:note", "cards:name", "nested:name"), ":")
	target, other := clubRelation{name + " t", "t", text}, w.relation(1)
	where := w.condition(target, 1)
	joined := other.sql + " WHERE " + other.alias + ".id = t.id AND " + where
	forms := []string{
		"UPDATE " + target.sql + " SET " + text + " = 'new' WHERE " + where + " RETURNING *",
		"UPDATE " + target.sql + " SET " + text + " = 'new' FROM " + joined + " RETURNING t.id",
		"DELETE FROM " + target.sql + " WHERE " + where + " RETURNING *",
		"WITH gone AS (DELETE FROM " + target.sql + " USING " + joined + " RETURNING t.id) SELECT * FROM gone",
	}
	if name != "cards" && name != "nested" {
		forms = append(forms, "MERGE INTO "+target.sql+" USING generate_series(1, 7) g ON g = t.id AND "+w.condition(target, 0)+
			" WHEN MATCHED AND g > 3 THEN DELETE WHEN MATCHED THEN UPDATE SET "+text+" = 'new'")
	}
	return pick(w.Rand, forms...) + showTheClub
}

const showTheClub = " ;; SET LOCAL epal.purpose = 'payment' ;; SELECT id, name FROM people UNION ALL SELECT id, note FROM visits UNION ALL SELECT id, note FROM notes"

func generated(seed uint64, n int, statement func(*clubWriter) string) (all []string) {
	w := &clubWriter{Rand: rand.New(rand.NewPCG(seed, 5))}
	for range n {
		w.aliases = 0
		all = append(all, statement(w))
	}
	return all
}
