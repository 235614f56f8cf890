package draft

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/draft/fides"
	"github.com/pgepal/pgepal/internal/draft/propose"
	"github.com/pgepal/pgepal/internal/problem"
)

// applyDataset puts what a dataset says in place of what was proposed, and returns notes on what fits nothing.
func applyDataset(tables []*table, collections []fides.Collection) (notes []string) {
	named := map[string][]*table{}
	for _, t := range tables {
		for _, name := range []string{t.Name.Name, t.Name.Schema + "." + t.Name.Name} {
			named[strings.ToLower(name)] = append(named[strings.ToLower(name)], t)
		}
	}
	for _, c := range collections {
		switch candidates := likeliest(named[strings.ToLower(c.Name)], c); len(candidates) {
		case 0:
			notes = append(notes, fmt.Sprintf("%s:%d: no table %q needs an entry, so this collection was left out", c.File, c.Line, c.Name))
		case 1:
			notes = append(notes, candidates[0].describeBy(c)...)
		default:
			notes = append(notes, fmt.Sprintf("%s:%d: several tables are named %q, so this collection was left out; write SCHEMA.%[3]s", c.File, c.Line, c.Name))
		}
	}
	return notes
}

// likeliest narrows tables of one name down, by letter case and then by schema.
func likeliest(tables []*table, c fides.Collection) []*table {
	narrow := func(keep func(*table) bool) {
		if slices.ContainsFunc(tables, keep) {
			tables = slices.DeleteFunc(slices.Clone(tables), func(t *table) bool { return !keep(t) })
		}
	}
	narrow(func(t *table) bool { return strings.HasSuffix(c.Name, t.Name.Name) })
	for _, schema := range append(slices.Clone(c.Schemas), "public") {
		narrow(func(t *table) bool { return t.Name.Schema == schema })
	}
	return tables
}

func (t *table) describeBy(c fides.Collection) (notes []string) {
	state := func(p *Proposal, categories []string, line int) {
		if categories != nil {
			p.Categories, p.Sureness, p.Why = categories, string(propose.Sure), fmt.Sprintf("line %d of %s says so", line, filepath.Base(c.File))
			p.stated = true
		}
	}
	var names []string
	for i, p := range t.columns {
		// A collection's categories hold for its fields, but must not hide one that looks like something more.
		if names = append(names, p.Column); !p.personal() || p.Sureness == string(propose.Guess) {
			state(&t.columns[i], c.Categories, c.Line)
		}
	}
	state(&t.rows, c.Categories, c.Line)
	for _, f := range c.Fields {
		i := slices.Index(names, f.Name)
		if i < 0 {
			i = slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, f.Name) })
		}
		if i >= 0 {
			state(&t.columns[i], f.Categories, f.Line)
		} else if t.Column(f.Name) == nil {
			notes = append(notes, fmt.Sprintf("%s:%d: %s has no column %q%s", c.File, f.Line, t.Name, f.Name, problem.Suggest(f.Name, names)))
		}
	}
	return notes
}
