package rowsql_test

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/rowsql"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// samples are values of each type as XML Schema writes them. The first few of each are common, so that values meet.
var samples = [...][]string{
	engine.String:  {"a", "b", "A", "", " a\t", "\u00a0a", "1", "true", "é", "É", "İǅẞΣ𐐀", "iǆßσ𐐨", "\uffee", "😀", `it's \ "x" {,}`, "NULL", "a\nb", "{{{{{{"},
	engine.Boolean: {"true", "false", "1", " 0 "},
	engine.Integer: {"0", "1", "2", "-1", "18", "+017", "-7", "3037000500", "100000000000000", "9007199254740993",
		"9223372036854775807", "-9223372036854775808"},
	engine.Double: {"0", "1", "1.5", "NaN", "INF", "-INF", "-0", "-2.5", ".1", "18", "1e308", "-1.7976931348623157e308", "5e-324",
		"1e-200", "9223372036854775808", "-9223372036854775808", "1e400", "-1e-400"},
	engine.Date: {"2026-01-31", "2026-02-01", "2024-02-29", "2026-01-31Z", "2026-01-31+14:00", "2026-01-30-10:00", "-0001-12-31",
		"0001-01-01", "-0401-02-29", "999999999-12-31"},
	engine.Time: {"00:00:00", "12:00:00", "17:30:00.5", "24:00:00", "13:00:00+01:00", "23:00:00-05:00", "01:00:00+14:00",
		"17:30:00.5000001", "24:00:00-02:00"},
	engine.DateTime: {"2026-01-31T00:00:00", "2026-01-31T12:00:00Z", "1969-12-31T23:59:59.25", "2026-01-30T24:00:00", "2026-01-31T13:30:00+01:30",
		"2026-01-31T12:00:00.0000001", "-0044-03-15T12:00:00", "294276-12-31T23:59:59.999999", "999999999-01-01T00:00:00-14:00"},
}

var malformed = []string{"", "x", "1.0.", "1_0", "0x10", "inf", "+INF", "TRUE", "١", "99999999999999999999", "2026-02-29", "2026-01-00", "2026-13-01",
	"0000-01-01", "02026-01-01", "2026-01-31+14:01", "24:00:01", "12:60:00", "2026-01-31T25:00:00", "2026-01-31 12:00:00", "1\n2"}

// kind is an SQL type as the source of an attribute. Each cell is PostgreSQL's input, and after a bar what the engine
// is to see, if that differs. A "?" is of no type but string.
type kind struct {
	to    engine.Type
	sql   string
	cells []string
}

func cells(list string) []string { return strings.Split(list, ";") }

var kinds = func() []kind {
	floats := cells("0;1;2;-0|0;-1;18;17;13.7;18.000000000000004;17.999999999999996;5e-324;1e14|100000000000000;99999999999999.98;1e300;NaN;Infinity;-Infinity")
	numerics := cells("0;1;2.00|2;-1;18;17.5;18.00000000000000000001;9223372036854775807;-9223372036854775808;9223372036854775808;NaN;Infinity;-Infinity")
	list := []kind{
		{engine.String, "varchar", samples[engine.String]},
		{engine.String, "public.folded", samples[engine.String]},
		{engine.String, "public.mood", cells("b;a;A")},
		{engine.String, "int4", cells("1;-5")},
		{engine.String, "bool", cells("true;false")},
		{engine.String, "uuid", cells("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11")},
		{engine.String, "date", cells("2026-01-31|\xff")},
		{engine.Boolean, "bool", cells("true;false")},
		{engine.Boolean, "int2", cells("1;0;2")},
		{engine.Integer, "int4", cells("0;1;2;-1;18;-2147483648")},
		{engine.Integer, "int8", samples[engine.Integer]},
		{engine.Integer, "float8", floats},
		{engine.Integer, "public.measure", floats},
		{engine.Integer, "float4", cells("0;1;2;18;17.5;NaN")},
		{engine.Integer, "numeric", numerics},
		{engine.Double, "float8", cells("0;1;1.5;NaN;Infinity|INF;-Infinity|-INF;-0;-2.5;.1;1e308;-1.7976931348623157e308;5e-324;1e-200;9223372036854775808")},
		{engine.Double, "float4", cells("0;1;1.5;NaN;0.1|0.10000000149011612")},
		{engine.Double, "numeric", cells("0;1;1.5;NaN;Infinity|INF;-Infinity|-INF;0.1;1e400;-1e400;1e-400;2.5e-324;2.4e-324;1.7976931348623158e308;1.7976931348623159e308")},
		{engine.Double, "int8", samples[engine.Integer]},
		{engine.Date, "date", cells("2026-01-31;2026-02-01;2024-02-29;0001-12-31 BC|-0001-12-31;0401-02-29 BC|-0401-02-29;5874897-12-31;infinity;-infinity")},
		{engine.Date, "timestamptz", cells("2026-01-31 00:00Z|2026-01-31;2026-01-31 12:00Z|?;infinity")},
		{engine.Time, "time", cells("00:00:00;12:00:00;17:30:00.5;24:00:00")},
		{engine.Time, "timetz", cells("12:00:00+00:00;13:00:00+01:00;23:00:00-05:00;01:00:00+14:00;24:00:00-02:00")},
		{engine.DateTime, "date", cells("2026-01-31|2026-01-31T00:00:00;5874897-12-31|5874897-12-31T00:00:00;infinity")},
		{engine.DateTime, "timestamp", cells("2026-01-31T00:00:00;2026-01-31T12:00:00;1969-12-31T23:59:59.25;0044-03-15 12:00 BC|-0044-03-15T12:00:00;-infinity")},
		{engine.DateTime, "timestamptz", cells("2026-01-31T00:00:00Z;2026-01-31T13:30:00+01:30;1969-12-31T23:59:59.25Z;294276-12-31T23:59:58Z;infinity")},
	}
	for typ, valid := range samples {
		list = append(list, kind{engine.Type(typ), "text", append(valid[:len(valid):len(valid)], malformed...)})
	}
	return list
}()

const ownTypes = `CREATE TYPE mood AS ENUM ('b', 'a', 'A'); CREATE DOMAIN measure AS float8; CREATE DOMAIN folded AS text COLLATE "POSIX";`

func pick[T any](r *rand.Rand, list []T) T { return list[r.IntN(len(list))] }

// often picks one of the first three half of the time.
func often[T any](r *rand.Rand, list []T) T {
	if r.IntN(2) == 0 {
		list = list[:min(3, len(list))]
	}
	return pick(r, list)
}

func (k kind) typeName() string {
	if strings.Contains(k.sql, ".") {
		return k.sql
	}
	return `pg_catalog."` + k.sql + `"`
}

// cell returns a constant, and the bag that it stands for.
func (k kind) cell(text string) (string, []string) {
	input, meaning, differs := strings.Cut(text, "|")
	if !differs {
		meaning = input
	}
	return sqltext.QuoteString(input) + "::" + k.typeName(), []string{meaning}
}

// column is a column of public.t, with its bag in each row.
type column struct {
	kind
	name  string
	array bool
	bags  [][]string
}

// source leaves to chance how much is known of the column, and whether it is cheap to read twice.
func (c column) source(r *rand.Rand) rowsql.Source {
	s := rowsql.Source{SQL: pick(r, []string{"(t." + c.name + ")", "(SELECT t." + c.name + ")"})}
	if r.IntN(4) > 0 {
		if s.Form = rowsql.Scalar; c.array {
			s.Form = rowsql.Array
		}
	}
	if r.IntN(4) > 0 && !strings.Contains(c.sql, ".") {
		s.Type = c.sql
	}
	return s
}

const tableRows = 64

// randomTable has a scalar column of each kind, in which every cell occurs, and an array column.
func randomTable(r *rand.Rand) (sql string, columns []column) {
	names, rows := "id", make([]string, tableRows)
	for i, k := range kinds {
		scalar, array := column{kind: k, name: fmt.Sprint("s", i)}, column{kind: k, name: fmt.Sprint("a", i), array: true}
		names += ", " + scalar.name + ", " + array.name
		for row, n := range r.Perm(tableRows) {
			one, bag := "NULL::"+k.typeName(), []string(nil)
			if n < len(k.cells) {
				one, bag = k.cell(k.cells[n])
			} else if n%6 > 0 {
				one, bag = k.cell(often(r, k.cells))
			}
			many, values := randomArray(r, k)
			scalar.bags, array.bags = append(scalar.bags, bag), append(array.bags, values)
			rows[row] += ", " + one + ", " + many
		}
		columns = append(columns, scalar, array)
	}
	for id := range rows {
		rows[id] = fmt.Sprintf("(%d%s)", id, rows[id])
	}
	return ownTypes + "CREATE TABLE t (" + names + ") AS VALUES " + strings.Join(rows, ", ") + "; ANALYZE t", columns
}

func randomArray(r *rand.Rand, k kind) (sql string, bag []string) {
	var elements []string
	for range pick(r, []int{0, 1, 1, 1, 2, 2, 3}) {
		element, values := k.cell(often(r, k.cells))
		if r.IntN(8) == 0 {
			element, values = "NULL", nil
		}
		elements, bag = append(elements, element), append(bag, values...)
	}
	switch sql = "ARRAY[" + strings.Join(elements, ", ") + "]"; r.IntN(10) {
	case 0:
		sql, bag = "NULL", nil
	case 1:
		sql = "ARRAY[" + sql + "]"
	}
	return sql + "::" + k.typeName() + "[]", bag
}
