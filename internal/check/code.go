package check

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/lists"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// uncallable has the types that only the server passes and takes.
var uncallable = []string{"trigger", "event_trigger", "internal", "cstring", "fdw_handler", "language_handler", "index_am_handler", "table_am_handler", "tsm_handler"}

func (db *database) callable(f *catalog.Function) bool {
	return !slices.ContainsFunc(append(slices.Clip(f.Inputs), catalog.Parameter{Type: f.Returns}), func(p catalog.Parameter) bool {
		t := db.catalog.Type(p.Type)
		return t != nil && t.Kind == 'p' && slices.Contains(uncallable, t.Name.Name)
	})
}

// opaqueFunctions finds those that no client can call, and lists an extension's together.
func (c *checker) opaqueFunctions() {
	line, _ := c.Line("functions")
	if line == 0 {
		line, _ = c.Line("tables")
	}
	byExtension := map[string][]string{}
	for _, f := range c.functions {
		if !c.callable(f) {
			continue
		}
		name := mapping.Name(f.Name).String()
		switch refusal := lineage.Calling(c.env(f.Schema), f); {
		case refusal == nil || refusal.Reason != lineage.Opaque && refusal.Reason != lineage.Limit:
		case refusal.Locked:
			c.warn(line, "unchecked", "the function %s was not checked: %s", name, refusal.Message)
		case f.Extension != "":
			byExtension[f.Extension] = lists.With(byExtension[f.Extension], name)
		default:
			c.warn(line, "opaque-function", "every call of %s is denied: %s; list it under functions, "+
				"with the categories that it reads, as in %[1]s: {select: [CATEGORY]}, or with none if it touches no personal data",
				name, strings.Replace(refusal.Message, "the function "+name+" ", "it ", 1))
		}
	}
	for _, extension := range slices.Sorted(maps.Keys(byExtension)) {
		c.warn(line, "opaque-function", "calls of these functions of the extension %s cannot be analysed, and are denied: %s; list under functions those that clients need",
			extension, some(byExtension[extension]))
	}
}

// triggers finds those that take data out of its category. The proxy trusts them all.
func (c *checker) triggers(ctx context.Context) error {
	all, err := collect[struct {
		Name            string
		Table, Function catalog.OID
		Arguments       []byte
		Transitions     []string
	}](ctx, c.database, `SELECT tgname, tgrelid, tgfoid, tgargs, array_remove(ARRAY[tgoldtable, tgnewtable]::text[], NULL)
		FROM pg_trigger WHERE NOT tgisinternal AND tgparentid = 0 AND tgenabled <> 'D'`)
	for _, t := range all {
		rel, f := c.catalog.RelationByOID(t.Table), c.catalog.Function(t.Function)
		if rel == nil || f == nil || !isTable(rel) || !usersSchema(rel.Schema) || f.Schema == catalog.OwnSchema {
			continue
		}
		env := c.env(f.Schema)
		arguments := strings.Split(strings.TrimSuffix(string(t.Arguments), "\x00"), "\x00")
		switch refusal := lineage.Firing(env, &lineage.Trigger{Table: rel, Function: f, Arguments: arguments, Transitions: t.Transitions}); {
		case refusal == nil:
		case refusal.Reason == lineage.Flow:
			c.warn(c.entryLine(rel), "copying-trigger", "the trigger %s on %s copies mapped data: %s; if a column takes the copy, map it to the same category, "+
				"or else vouch for the trigger with %s: none under functions",
				quoted(t.Name), nameOf(rel), refusal.Message, mapping.Name(f.Name))
		case slices.ContainsFunc(lineage.Stored(env, rel), func(a lineage.Access) bool { return len(a.Categories) > 0 }):
			c.warn(c.entryLine(rel), "copying-trigger", "the trigger %s on %s may copy mapped data: %s; if it copies none, add %s: none under functions",
				quoted(t.Name), nameOf(rel), refusal.Message, mapping.Name(f.Name))
		}
	}
	return err
}
