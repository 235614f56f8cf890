package draft

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/draft/splice"
	"github.com/pgepal/pgepal/internal/draft/survey"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

// opaque is a function whose body the proxy cannot analyse.
type opaque struct {
	name  mapping.Name
	why   string
	words []string // of its body
}

// opaqueFunctions leaves out triggers, which no client calls, and the many functions of extensions.
func opaqueFunctions(db *survey.Database, query catalog.Query) (all []opaque, err error) {
	seen := map[catalog.Name]bool{}
	env := &lineage.Env{Catalog: db.Catalog, Mapping: &mapping.Mapping{AllowUnmapped: true}, Login: &mapping.Login{}, SearchPath: `"$user", public`, Role: db.Login}
	err = query(`SELECT oid FROM pg_proc WHERE oid >= 16384 AND prokind IN ('f', 'p')
		AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype) ORDER BY pronamespace::regnamespace::text, proname`, func(row []string) {
		oid, _ := strconv.ParseUint(row[0], 10, 32)
		f := db.Catalog.Function(catalog.OID(oid))
		if f == nil || f.Extension != "" || f.Schema == catalog.OwnSchema || seen[f.Name] {
			return
		}
		if refusal := lineage.Calling(env, f); refusal != nil && refusal.Reason == lineage.Opaque {
			words := strings.FieldsFunc(strings.ToLower(f.Source), func(c rune) bool { return strings.ContainsRune(" \t\r\n.,;()'\"", c) })
			all, seen[f.Name] = append(all, opaque{mapping.Name(f.Name), refusal.Message, words}), true
		}
	})
	return all, err
}

// suggestions are commented out: only someone who has read a function can say what it does.
func suggestions(functions []opaque, tables []*table, defined func(string) bool) (entries []splice.Entry) {
	named := map[string][]Proposal{}
	for _, t := range tables {
		named[strings.ToLower(t.Name.Name)] = append(named[strings.ToLower(t.Name.Name)], t.proposals()...)
	}
	for _, f := range functions {
		read := map[string]bool{}
		for _, word := range f.words {
			for _, id := range categoriesOf(named[word]) {
				read[id] = true
			}
		}
		maps.DeleteFunc(read, func(id string, _ bool) bool { return !defined(id) })
		value := "none"
		if len(read) > 0 {
			value = "{select: " + splice.List(slices.Sorted(maps.Keys(read))...) + "}"
		}
		entries = append(entries, splice.Entry{Comment: f.key() + " " + value + "  # " + f.why})
	}
	return entries
}

func (f opaque) key() string { return splice.Scalar(f.name.String()) + ":" }
