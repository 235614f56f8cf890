package schema

import (
	"cmp"
	"context"
	"embed"
	"fmt"
	"slices"
	"strings"
	"text/template"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/lists"
)

//go:embed triggers/*.sql
var triggerFiles embed.FS

var bodies = template.Must(template.ParseFS(triggerFiles, "triggers/*.sql"))

// Conditions on the ruling. A plain duty alone is no instruction.
const (
	rulingIsSet     = "pg_catalog.current_setting('" + Setting + "', true) <> ''"
	rulingInstructs = "pg_catalog.starts_with(pg_catalog.current_setting('" + Setting + "', true), '{')"
)

// trigger is a trigger as it is, or as it should be. Triggers fire in the order of their names.
type trigger struct {
	Name, Function string
	Arguments      []string
	Always         bool

	events, each string
}

// TriggerArguments is SQL for the arguments of a trigger g.
const TriggerArguments = `ARRAY(
	SELECT convert_from(decode(argument[1], 'hex'), current_setting('server_encoding'))
	FROM regexp_matches(encode(g.tgargs, 'hex'), '((?:[1-9a-f].|0[1-9a-f])*)00', 'g') argument)`

// triggersByTable holds the triggers that call functions of our schema.
type triggersByTable map[uint32]map[string]trigger

func readTriggers(ctx context.Context, db Querier) (triggersByTable, error) {
	rows, _ := db.Query(ctx, `
		SELECT g.tgrelid, g.tgname, p.proname, g.tgenabled = 'A', `+TriggerArguments+`
		FROM pg_trigger g JOIN pg_proc p ON p.oid = g.tgfoid WHERE p.pronamespace = to_regnamespace('pgepal')`)
	all := triggersByTable{}
	var table uint32
	var g trigger
	_, err := pgx.ForEachRow(rows, []any{&table, &g.Name, &g.Function, &g.Always, &g.Arguments}, func() error {
		if all[table] == nil {
			all[table] = map[string]trigger{}
		}
		all[table][g.Name] = g
		return nil
	})
	return all, err
}

// ensure returns the statements that give a table a trigger which always fires. A table that has it is not locked.
func (existing triggersByTable) ensure(t *Table, want trigger) (sql []string) {
	enable := func(t *Table) string {
		return fmt.Sprintf("ALTER TABLE %s ENABLE ALWAYS TRIGGER %s", t.SQL(), want.Name)
	}
	have, exists := existing[t.OID][want.Name]
	if exists && have.Function == want.Function && slices.Equal(have.Arguments, want.Arguments) {
		for _, member := range t.Family() {
			// A partition's copy of a row trigger can be disabled by itself.
			if copied, has := existing[member.OID][want.Name]; has && !copied.Always && (member == t || member.partition && want.each != "STATEMENT") {
				sql = append(sql, enable(member))
			}
		}
		return sql
	}
	if exists {
		sql = append(sql, fmt.Sprintf("DROP TRIGGER %s ON %s", want.Name, t.SQL()))
	}
	return append(sql, fmt.Sprintf("CREATE TRIGGER %s %s ON %s FOR EACH %s\n    EXECUTE FUNCTION pgepal.%s(%s)",
		want.Name, want.events, t.SQL(), want.each, want.Function, literals(want.Arguments)), enable(t))
}

func literals(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = Literal(text)
	}
	return strings.Join(quoted, ", ")
}

func createFunction(name, attributes, file string, data map[string]any) (string, error) {
	var body strings.Builder
	if err := bodies.ExecuteTemplate(&body, file, data); err != nil {
		return "", err
	}
	return fmt.Sprintf("CREATE OR REPLACE FUNCTION pgepal.%s() RETURNS trigger LANGUAGE plpgsql\nSET search_path = pg_catalog, pg_temp%s AS %s",
		name, attributes, dollarQuoted(body.String())), nil
}

func dollarQuoted(body string) string {
	quote := "$body$"
	for strings.Contains(body, quote) {
		quote = quote[:len(quote)-1] + "_$"
	}
	return quote + "\n" + body + quote
}

// checkSQL gives a group's tables the trigger that reads the ruling. Partitions get their parent's.
func checkSQL(group *Table, existing triggersByTable) (sql []string, err error) {
	own, made := tag(group.Name.String()), map[string]bool{}
	for _, t := range group.Family() {
		if t != group && t.partition {
			continue
		}
		name, when, relays := checkPrefix+own, rulingInstructs, t.Root() != group
		if relays {
			name, when = relayPrefix+own, rulingIsSet
		}
		if !made[name] {
			function, err := createFunction(name, "", "check.sql", map[string]any{"Tag": Literal(own), "Relays": relays, "Harmless": Literal(harmlessSQL())})
			if err != nil {
				return nil, err
			}
			made[name], sql = true, append(sql, function, fmt.Sprintf("GRANT EXECUTE ON FUNCTION pgepal.%s() TO PUBLIC", name))
		}
		sql = append(sql, existing.ensure(t, trigger{
			Name: "pgepal_" + checkPrefix + own, Function: name, Arguments: []string{group.Name.String()},
			events: "AFTER INSERT OR UPDATE OR DELETE", each: "ROW WHEN (" + when + ")",
		})...)
	}
	return sql, nil
}

// trackerOf names a table's function for its key too, so that a new key brings new triggers.
func (n needs) trackerOf(t *Table, shape *Shape) string {
	prefix := trackPrefix
	if !n.tracked[t] {
		prefix = standbyPrefix
	}
	return prefix + tag(t.Name.String()) + "_" + tag(keyNames(shape)...)
}

// ownersFunction makes a trigger function that runs as the schema's owner.
func ownersFunction(t *Table, shape *Shape, name, file string, data map[string]any) ([]string, error) {
	subject, _ := t.Subject()
	// A plan that was made while the duties were few must not scan them all once they are many.
	attributes := " SET enable_seqscan = off SECURITY DEFINER"
	if slices.ContainsFunc(shape.Columns, func(c Column) bool { return !c.Plain && (c.Place > 0 || c.Name == subject) }) {
		attributes += "\nSET " + strings.Join(textSettings, " SET ")
	}
	function, err := createFunction(name, attributes, file, data)
	// Whoever may execute the function may hang it on a table of their own. The owner needs that for new partitions.
	return []string{
		function,
		fmt.Sprintf("REVOKE ALL ON FUNCTION pgepal.%s() FROM PUBLIC", name),
		revokeDefaults(fmt.Sprintf("FUNCTION pgepal.%s()", name)),
		fmt.Sprintf("GRANT EXECUTE ON FUNCTION pgepal.%s() TO %s", name, Identifier(t.owner)),
	}, err
}

func keyNames(shape *Shape) (names []string) {
	for _, c := range shape.Key {
		names = append(names, c.Name)
	}
	return names
}

// trackSQL gives a table the triggers that record duties and follow its keys. Unless updates may erase,
// no ruling can make one do so: a role that may only update could forge it, if it connected directly.
func (n needs) trackSQL(t *Table, shape *Shape, existing triggersByTable) ([]string, error) {
	name, keyed := n.trackerOf(t, shape), len(shape.Key) > 0
	subject, _ := t.Subject()
	sql, err := ownersFunction(t, shape, name, "track.sql", map[string]any{
		"Tag": Literal(tag(t.Name.String())), "UpdatesErase": n.updatesErase[t],
		"Tracker": Literal(name), "Keyed": keyed, "Partitioned": t.Partitioned, "Moves": keyed && t.Partitioned,
		"OldKey": shape.KeyOf("OLD"), "NewKey": shape.KeyOf("NEW"),
		"OldSubject": shape.TextOf("OLD", subject), "NewSubject": shape.TextOf("NEW", subject),
	})
	stored := slices.DeleteFunc(slices.Clone(shape.Key), func(c Column) bool { return c.Generated })
	each := func(condition string) string {
		switch {
		case n.tracked[t] && condition == "":
			return "ROW"
		case n.tracked[t]:
			return "ROW WHEN (" + condition + ")"
		}
		return "ROW WHEN (" + obliged + " AND (" + cmp.Or(condition, "true") + "))"
	}
	triggers := []trigger{
		{Name: "pgepal_duties", events: "AFTER INSERT OR DELETE", each: each("")},
		{Name: "pgepal_duties_update", events: "AFTER UPDATE", each: each(changed(shape.Key) + " OR " + rulingInstructs)},
		// It comes after the table's own triggers, which may change the key.
		{Name: "zz_pgepal_move", events: "BEFORE UPDATE", each: each(changed(stored))},
	}
	for _, g := range triggers[:trackingTriggers(t.Partitioned)] {
		g.Function, g.Arguments = name, []string{t.Name.String()}
		sql = append(sql, existing.ensure(t, g)...)
	}
	for _, member := range t.Family() {
		if member.Root() != t || member.foreign {
			continue
		}
		arguments := []string{t.Name.String()}
		for _, ancestor := range member.Ancestry() {
			arguments = lists.With(arguments, tag(ancestor.group().Name.String()))
		}
		sql = append(sql, existing.ensure(member, trigger{
			Name: "pgepal_truncate", Function: "truncated", Arguments: arguments, events: "AFTER TRUNCATE", each: "STATEMENT",
		})...)
	}
	return sql, err
}

// changed compares bytes where equal values can have different texts, such as 1.0 and 1.00.
func changed(key []Column) string {
	terms := []string{"false"}
	for _, c := range key {
		form := "pg_catalog.record_image_ne(ROW(OLD.%s), ROW(NEW.%[1]s))"
		if c.Type == "integer" || c.Type == "bigint" || c.Type == "uuid" {
			form = "OLD.%s <> NEW.%[1]s"
		}
		terms = append(terms, fmt.Sprintf(form, Identifier(c.Name)))
	}
	return strings.Join(terms[min(1, len(key)):], " OR ")
}
